import type { Request, RequestHeaders } from '../index.js'
import { readBytes } from './read-bytes.js'

/** A name that comes more than once has a list. */
type Fields = Record<string, string | string[] | undefined>

/** A request as the last negotiator left it. Nothing in it is masked. */
export interface MockRequest {
  /** The key of the route that took it. */
  route: string | undefined
  method: string
  url: string
  /** Still escaped, and without the query. */
  path: string
  /** The values of the route's `{name}` places. */
  params: Record<string, string>
  query: Fields
  headers: RequestHeaders
  body: Buffer
  /** The payload as UTF-8. */
  text: string
  /** The payload, where its type is JSON and it parses. */
  json: unknown
  /** The payload, where it is a URL-encoded form. */
  form: Fields | undefined
}

const MOST_PAYLOAD = 32 * 1024 * 1024

function fieldsOf(pairs: URLSearchParams): Fields {
  const entries = [...new Set(pairs.keys())].map((name) => {
    const values = pairs.getAll(name)
    return [name, values.length === 1 ? values[0] : values]
  })
  return Object.fromEntries(entries) as Fields
}

export function describeRequest(
  { method, headers, body }: Request,
  url: URL,
  route: string | undefined,
  params: Record<string, string>,
): MockRequest {
  const head = { route, method, url: url.href, path: url.pathname, params, query: fieldsOf(url.searchParams) }
  // A copy, since the caller may use its buffer again.
  const bytes = ArrayBuffer.isView(body) ? Buffer.from(body) : Buffer.alloc(0)
  return { ...head, headers: { ...headers }, ...payloadOf(bytes, headers) }
}

/** Adds a streamed payload to the record. Only reading it spends it, so a request that is refused does not. */
export async function receivePayload({ body, headers }: Request, record: MockRequest): Promise<void> {
  if (body === null || ArrayBuffer.isView(body)) return
  const bytes = await readBytes(body.open(), MOST_PAYLOAD)
  if (!bytes) throw new Error(`the payload is larger than the ${MOST_PAYLOAD} bytes that a mock takes from a stream`)
  Object.assign(record, payloadOf(bytes, headers))
}

function payloadOf(body: Buffer, headers: RequestHeaders): Pick<MockRequest, 'body' | 'text' | 'json' | 'form'> {
  const type = String(headers['content-type']).split(';', 1)[0]?.trim().toLowerCase() ?? ''
  const text = body.toString()
  const form = type === 'application/x-www-form-urlencoded' ? fieldsOf(new URLSearchParams(text)) : undefined
  return { body, text, json: /[/+]json$/.test(type) ? jsonOf(text) : undefined, form }
}

function jsonOf(text: string): unknown {
  try {
    return JSON.parse(text.replace(/^\ufeff/, ''))
  } catch {
    return undefined
  }
}
