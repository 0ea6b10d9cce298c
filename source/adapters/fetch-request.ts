import { toBuffer } from '../common/bytes.js'
import { isPlainObject, mistake, tagOf } from '../common/checks.js'
import { nextTurn } from '../common/clock.js'
import { ignore } from '../common/errors.js'
import { FORM_TYPE, isBlob } from '../message/payload/payload.js'
import { SourceReader } from '../message/source.js'
import type { Options } from '../options/options.js'

export type FetchInput = string | URL | Request

type CallHeaders = Record<string, string | null>

interface FetchArguments {
  readonly call: Options & { url: string }
  readonly redirect: NonNullable<RequestInit['redirect']>
  /** The Request whose body is to be sent, where `init` has no body. */
  readonly source: Request | undefined
}

const REDIRECT_MODES = ['follow', 'manual', 'error']
/** The Cache-Control header that each cache mode adds (Fetch section 4.5). */
const CACHE_CONTROL: Record<string, string> = { 'no-store': 'no-cache', reload: 'no-cache', 'no-cache': 'max-age=0' }
/** `trim` would also take U+00A0, which in a header is a byte of a UTF-8 character. */
const OUTER_WHITESPACE = /^[ \t\r\n]+|(?<![ \t\r\n])[ \t\r\n]+$/g
const MOST_READ_AHEAD = 8 * 1024 * 1024

/** Turns the arguments of `fetch` into the options of a call. No Request is made, since that costs more than a call. */
export function readArguments(input: FetchInput, init: RequestInit, dropAuthorization: boolean): FetchArguments {
  if (typeof init !== 'object') throw mistake('the second argument of fetch', 'an object', init)
  // The shape is checked, and not the class, since mocking libraries and polyfills bring their own Request.
  const request = typeof input === 'object' && input !== null && 'url' in input ? input : undefined
  const method = init.method ?? request?.method ?? 'GET'
  const redirect = init.redirect ?? request?.redirect ?? 'follow'
  if (!REDIRECT_MODES.includes(redirect)) throw new TypeError("redirect must be 'follow', 'manual' or 'error'")
  if (init.integrity || request?.integrity) throw new TypeError('asFetch cannot honour the integrity option')

  const headers = readHeaders(init.headers ?? request?.headers)
  if (dropAuthorization) delete headers.authorization
  const cache = (init as { cache?: string }).cache ?? request?.cache
  if (cache !== undefined && Object.hasOwn(CACHE_CONTROL, cache)) headers['cache-control'] ??= CACHE_CONTROL[cache]!

  const hasBody = init.body !== undefined && init.body !== null
  const source = !hasBody && request?.body ? request : undefined
  if ((hasBody || source) && /^(GET|HEAD)$/i.test(method)) throw new TypeError(`a ${method} request cannot have a body`)
  if (source) headers['content-type'] ??= null
  const call = {
    url: escapeBraces(request?.url ?? String(input).replace(OUTER_WHITESPACE, '')),
    method,
    headers,
    body: hasBody ? readBody(init.body, headers) : undefined,
    signal: (init.signal === undefined ? request?.signal : init.signal) ?? undefined,
    inbound: (init as Options).inbound,
    dispatcher: init.dispatcher as Options['dispatcher'],
    negotiate: undefined,
  }
  return { call, redirect, source }
}

/** `fetch` escapes braces in a path, where a client would read them as placeholders. */
const escapeBraces = (url: string): string =>
  url.includes('{') ? url.replace(/^[^?#]*/, (path) => path.replace(/[{}]/g, encodeURIComponent)) : url

function readHeaders(given: RequestInit['headers']): CallHeaders {
  const headers: CallHeaders = {}
  if (given === undefined) return headers
  const pairs = isPlainObject(given) ? Object.entries(given) : new Headers(given as Headers)
  for (const [givenName, value] of pairs) {
    if (value === undefined) continue
    const name = givenName.toLowerCase()
    const text = String(value).replace(OUTER_WHITESPACE, '')
    headers[name] = Object.hasOwn(headers, name) ? `${headers[name]}${name === 'cookie' ? ';' : ','} ${text}` : text
  }
  return headers
}

/** Gives the payload, and sets the Content-Type that `fetch` would (Fetch section 5.2). Null sends no Content-Type. */
function readBody(body: unknown, headers: CallHeaders): Options['body'] {
  const typed = (type: string | null, payload: unknown): Options['body'] => {
    headers['content-type'] ??= type
    return payload as Options['body']
  }
  if (typeof body === 'object') {
    // The bytes are copied, since the caller may reuse its buffer as soon as `fetch` returns.
    if (ArrayBuffer.isView(body) || tagOf(body) === 'ArrayBuffer') return typed(null, Buffer.from(toBuffer(body)))
    if (isBlob(body)) return typed(body.type || null, body)
    if (tagOf(body) === 'FormData' || Symbol.asyncIterator in (body as object)) return typed(null, body)
    if (tagOf(body) === 'URLSearchParams') return typed(`${FORM_TYPE};charset=UTF-8`, body)
  }
  return typed('text/plain;charset=UTF-8', String(body))
}

/**
 * A Request shows every body as a stream. A body that ends within this turn of the event loop, as a string or bytes
 * do, is given as bytes, so that the call has a Content-Length and can be retried. Any other body stays a stream.
 */
export async function readRequestBody(request: Request): Promise<Options['body']> {
  if (request.bodyUsed) throw new TypeError('the body of the Request has already been read')
  const reader = new SourceReader(request.body as ReadableStream<Uint8Array>)
  const turnEnded = new Promise<undefined>((resolve) => nextTurn(() => resolve(undefined)))
  const chunks: Buffer[] = []
  let pending = reader.next()
  for (let size = 0; size <= MOST_READ_AHEAD; pending = reader.next()) {
    // A stream's error is left for the call to read again, and to report.
    const result = await Promise.race([pending, turnEnded]).catch(() => undefined)
    if (!result) break
    if (result.done) return Buffer.concat(chunks)
    // The first chunk does not count: a string or bytes of any size come as one chunk. An empty chunk costs memory too.
    if (chunks.push(result.value) > 1) size += Math.max(result.value.length, 1024)
  }
  pending.catch(ignore)
  let ahead: typeof pending | undefined = pending
  const rest: AsyncIterableIterator<Buffer> = {
    [Symbol.asyncIterator]: () => rest,
    async next(): Promise<IteratorResult<Buffer>> {
      if (chunks.length > 0) return { value: chunks.shift() as Buffer }
      const result = ahead ?? reader.next()
      ahead = undefined
      return result
    },
    return: () => reader.return(),
  }
  return rest
}
