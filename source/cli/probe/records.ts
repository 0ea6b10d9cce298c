import { ParseError, json, ndjson, sse, type Chunks, type StreamContext } from '../../index.js'
import type { Content } from './probe.js'

export const PARSERS = { json: json(), ndjson: ndjson(), sse: sse() }

/** A parser's context with some members replaced. */
export const overlay = (response: StreamContext, members: Partial<StreamContext>): StreamContext =>
  Object.assign(Object.create(response) as StreamContext, members)

/** The library words the fault, with no piece of a secret in it. */
export function validJson(text: string, subject: string, response: StreamContext): string {
  try {
    PARSERS.json.parse(Buffer.alloc(0), overlay(response, { text: () => text }))
    return text
  } catch (error) {
    throw new ParseError((error as Error).message.replace('the body', subject), { excerpt: text })
  }
}

type Records = AsyncGenerator<readonly [judged: Content, shown: Content]>

export async function* events(chunks: Chunks, response: StreamContext): Records {
  for await (const event of await PARSERS.sse.stream(chunks, response)) {
    const label = event.id === undefined ? event.event : `${event.event} #${event.id}`
    yield [{ text: event.data }, { text: `${label}: ${event.data}`, json: JSON.stringify(event) }]
  }
}

/** The library's ndjson gives values, whose numbers have lost the digits that were sent. */
export async function* lines(chunks: Chunks, response: StreamContext): Records {
  const decoder = response.decoder()
  let held = ''
  let heldBytes = 0
  let number = 0
  for (let done = false; !done;) {
    const result = await chunks.next()
    done = result.done === true
    const pieces = (done ? `${decoder.end()}\n` : decoder.write(result.value as Buffer)).split('\n')
    for (const [index, piece] of pieces.entries()) {
      held += piece
      if ((heldBytes += Buffer.byteLength(piece)) > response.limit) {
        const message = `line ${number + 1} is larger than the limit of ${response.limit} bytes`
        throw new ParseError(message, { code: 'ETOOLARGE' })
      }
      if (index === pieces.length - 1) break
      const text = held.trim()
      held = ''
      heldBytes = 0
      number++
      if (text !== '') yield [{ text, json: validJson(text, `line ${number}`, response) }, { json: text }]
    }
  }
}
