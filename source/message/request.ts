import { isPromiseLike, kindOf } from '../common/checks.js'
import type { RequestHeaders } from './headers.js'

/** A payload that is read as it is sent. */
export interface StreamedPayload {
  /** In bytes, where it is known. */
  readonly length?: number
  /** Whether `open` would still give the whole payload. False once a one-time stream has been opened. */
  readonly replayable: boolean
  open(): AsyncIterable<Uint8Array>
  /** Frees what the payload holds, read or not. Called when the call ends. */
  release?(): void
}

export type Payload = Uint8Array | StreamedPayload | null

/** A request as negotiators see it. To change a request, pass a copy to `next`. */
export interface Request {
  /** Upper case. */
  readonly method: string
  /** Absolute, with its query, without userinfo or fragment. */
  readonly url: string
  readonly headers: RequestHeaders
  readonly body: Payload
}

/** RFC 9110 sections 9.2.1 and 9.2.2, and QUERY. */
const SAFE_METHODS: readonly string[] = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY']
export const IDEMPOTENT_METHODS: readonly string[] = [...SAFE_METHODS, 'PUT', 'DELETE']

export const isSafe = ({ method }: Request): boolean => SAFE_METHODS.includes(method)

/** Whether the request does no harm when it arrives twice. */
export function isRepeatable(request: Request): boolean {
  return isRepeatableUnder(IDEMPOTENT_METHODS, request)
}

/** As `isRepeatable`, for a given list of the methods that may arrive twice. */
export function isRepeatableUnder(methods: readonly string[], { method, headers }: Request): boolean {
  return methods.includes(method) || Boolean(headers['idempotency-key'])
}

export function isStreamed(body: Payload): body is StreamedPayload {
  return body !== null && !ArrayBuffer.isView(body)
}

/** Whether the payload can be sent (again). */
export function isReplayable({ body }: Request): boolean {
  return !isStreamed(body) || body.replayable
}

/** Corrects the request of a negotiator in plain JavaScript, which may have names in any case or a string payload. */
export function normalise(request: Request): Request {
  const { method, url } = request
  const body = request.body as Payload | string | undefined
  if (body && typeof body === 'object' && isStreamed(body) && typeof body.open !== 'function') {
    throw new Error('a negotiator gave a payload that is neither bytes nor a streamed payload')
  }
  const headers = normaliseHeaders(request.headers)
  const upper = method === 'GET' ? method : method.toUpperCase()
  if (headers === request.headers && upper === method && typeof body === 'object') return request
  return { method: upper, url, headers, body: typeof body === 'string' ? Buffer.from(body) : (body ?? null) }
}

/** Gives `headers` itself where its names are in lower case and its values are strings. */
export function normaliseHeaders(headers: RequestHeaders = {}): RequestHeaders {
  let clean = headers !== null
  for (const name in headers) clean &&= typeof headers[name] === 'string' && !hasCapital(name)
  if (clean) return headers
  const entries = Object.entries(headers ?? {}).filter(([, value]) => value !== undefined && value !== null)
  return Object.fromEntries(
    entries.map(([name, value]) => [
      name.toLowerCase(),
      Array.isArray(value) ? value.map((line) => lineOf(name, line)) : lineOf(name, value),
    ]),
  )
}

/** `toLowerCase` would make a new string for each name of each request. */
function hasCapital(name: string): boolean {
  for (let at = 0; at < name.length; at++) if (name.charCodeAt(at) >= 65 && name.charCodeAt(at) <= 90) return true
  return false
}

function lineOf(name: string, value: unknown): string {
  const text = String(value)
  if (
    typeof value !== 'function' &&
    !isPromiseLike(value) &&
    (typeof value !== 'object' || !text.startsWith('[object '))
  )
    return text
  throw new Error(`a negotiator gave ${kindOf(value)} as the ${name} header`)
}
