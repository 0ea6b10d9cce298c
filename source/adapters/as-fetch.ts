import type { Client } from '../client/interface.js'
import { checkOptions, mistake } from '../common/checks.js'
import type { Outcome, Reply } from '../message/reply.js'
import type { Negotiator } from '../negotiate/negotiator.js'
import { hasRedirected, isRedirectStatus, keepRedirects, redirects } from '../negotiate/redirects.js'
import type { Mode, Options } from '../options/options.js'
import { previous } from '../options/previous.js'
import type { Chunks, StreamParser } from '../parse/parser.js'
import { when, type ParseOption } from '../parse/rule.js'
import { failure } from '../report/failure.js'
import { ReportError } from '../report/report-error.js'
import { globalFetch, withInnerFetch } from '../transport/override.js'
import { readArguments, readRequestBody, type FetchInput } from './fetch-request.js'
import { toResponse } from './fetch-response.js'

export interface AsFetchOptions {
  /**
   * Whose Authorization header is sent. With `'client'` the request's header is dropped, for an SDK that always sends
   * a key. Default `'request'`: the client's credentials go only with a request that has no such header.
   */
  authorization?: 'request' | 'client'
}

/** Both limits are those of Node's `fetch`. */
const MOST_REDIRECTS = 20
const IDLE_TIMEOUT = 300_000

const CHUNKS: StreamParser<Chunks> = { name: 'fetch', idle: IDLE_TIMEOUT, stream: (chunks) => chunks }
/** The reply that the parser reads must be the reply that this negotiator saw last. */
const OUTERMOST = { outermost: true }
const LOCAL_URL = /^(data|blob):/i

/** Makes a WHATWG `fetch` that sends through the client's negotiators and connections. */
export function asFetch(
  client: Client<ParseOption, Mode>,
  options: AsFetchOptions = {},
): (input: FetchInput, init?: RequestInit & Pick<Options, 'inbound'>) => Promise<Response> {
  if (typeof client?.fetch !== 'function') throw mistake('the client', 'a client', client)
  checkOptions('asFetch', options, ['authorization'])
  const { authorization = 'request' } = options
  if (authorization !== 'request' && authorization !== 'client') {
    throw new TypeError("the authorization of asFetch must be 'request' or 'client'")
  }
  const parse = when(() => true, CHUNKS, { ok: true })
  const bound = client.bind({ parse, body: null, decompress: true, raise: false, nullify: false })
  // The client's own `redirects()` is further in, so its limit and trust apply first.
  const modes = { follow: redirects({ max: MOST_REDIRECTS }), manual, error: refuseRedirects }
  // The global is read now, since the caller may replace the global with the function that is made here.
  const nativeFetch = globalFetch()

  async function fetch(input: FetchInput, init?: RequestInit): Promise<Response> {
    const { call, redirect, source } = readArguments(input, init ?? {}, authorization === 'client')
    if (LOCAL_URL.test(call.url)) return nativeFetch(input, init)
    if (source) call.body = await readRequestBody(source)
    let last!: Outcome
    let redirected = false
    const observe: Negotiator = async (request, next, context) => {
      last = await modes[redirect](request, next, context)
      redirected = hasRedirected(context)
      return last
    }
    call.negotiate = [Object.assign(observe, OUTERMOST), previous]
    const report = await bound.fetch(call as { url: string })
    // A Request stops following its signal once it is collected, so this closure keeps `input` until the body ends.
    const convert = (cause: unknown, message = 'terminated'): unknown =>
      input && call.signal?.aborted ? call.signal.reason : new TypeError(message, { cause })
    if (!report.ok) throw convert(new ReportError(report), 'fetch failed')
    return toResponse(last as Reply, report.body, redirected, convert)
  }
  return withInnerFetch(fetch, nativeFetch)
}

const manual: Negotiator = (request, next, context) => {
  keepRedirects(context)
  return next(request)
}

const refuseRedirects: Negotiator = async (request, next, context) => {
  const outcome = await manual(request, next, context)
  if (outcome.failed || !isRedirectStatus(outcome.status)) return outcome
  const message = `the server answered ${outcome.status}, and the request's redirect mode is "error"`
  return failure('EREDIRECT', message, { delivery: 'answered' })
}
