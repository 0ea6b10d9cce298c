import type { MultipartPart } from '@remix-run/multipart-parser'
import { decodeText } from '../message/charset.js'
import { mediaTypeOf } from '../message/media-type.js'
import { describeError } from '../report/failure.js'
import { ParseError } from '../report/parse-error.js'
import type { BufferParser, ParseContext } from './parser.js'

export interface ReceivedPart {
  /** Lower-case names. */
  headers: Record<string, string | undefined>
  /** The media type without parameters; `text/plain` where the part names none (RFC 2046 section 5.1). */
  type: string
  name?: string
  /** As the server wrote it. It is not safe to use as a path. */
  filename?: string
  body: Buffer
  /** The body, decoded, for a part that is no file and whose type is text, JSON or XML. */
  text?: string
}

const MOST_PARTS = 10_000
const MOST_HEADER_BYTES = 16 * 1024
const TEXTUAL = /^text\/|[/+](json|xml)$/

/** The parts of any `multipart/*` body, in order. */
export function multipart(): BufferParser<ReceivedPart[]> {
  return { name: 'multipart', types: ['multipart/*'], parse: readParts }
}

async function readParts(bytes: Buffer, { parameters: { boundary } }: ParseContext): Promise<ReceivedPart[]> {
  if (bytes.length === 0) return []
  if (!boundary) throw new ParseError('the Content-Type of the multipart body names no boundary')
  const library = await import('@remix-run/multipart-parser')
  // The call's own limit has been applied to the whole.
  const limits = { maxFileSize: Infinity, maxTotalSize: Infinity, maxParts: MOST_PARTS }
  try {
    const whole = withHeaderLines(bytes, boundary)
    const parts = library.parseMultipart(whole, { boundary, ...limits, maxHeaderSize: MOST_HEADER_BYTES })
    return Array.from(parts, (part) => toPart(part, boundary))
  } catch (error) {
    if (error instanceof ParseError) throw error
    const tooLarge =
      error instanceof library.MaxPartsExceededError || error instanceof library.MaxHeaderSizeExceededError
    throw new ParseError(`the multipart body cannot be read: ${describeError(error)}`, {
      code: tooLarge ? 'ETOOLARGE' : 'EPARSE',
    })
  }
}

/** The parser takes the content of a part without headers for its headers, so each gets a line that it ignores. */
function withHeaderLines(bytes: Buffer, boundary: string): Buffer {
  const bare = `--${boundary}\r\n\r\n`
  if (!bytes.includes(bare, 0, 'latin1')) return bytes
  const text = `\r\n${bytes.toString('latin1')}`.replaceAll(`\r\n${bare}`, () => `\r\n--${boundary}\r\n-\r\n\r\n`)
  return Buffer.from(text, 'latin1')
}

function toPart({ headers, name, filename, arrayBuffer }: MultipartPart, boundary: string): ReceivedPart {
  const body = Buffer.from(arrayBuffer)
  // The parser would give the next part as this one's content.
  if (body.toString('latin1', 0, boundary.length + 2) === `--${boundary}`) {
    throw new ParseError('a part of the multipart body has no blank line after its headers')
  }
  const { type, parameters } = mediaTypeOf(headers['content-type'])
  const part: ReceivedPart = { headers: { ...headers }, type: type || 'text/plain', body }
  if (name !== undefined) part.name = name
  if (filename !== undefined) part.filename = filename
  else if (TEXTUAL.test(part.type)) part.text = decodeText(body, parameters.charset, false)
  return part
}
