import { subscribe } from 'node:diagnostics_channel'
import type { Attributes, TracerProvider } from '@opentelemetry/api'
import { checkBoolean, checkOptions, mistake } from '../common/checks.js'
import { ignore } from '../common/errors.js'
import type { Outcome } from '../message/reply.js'
import { normalise, type Request } from '../message/request.js'
import type { ConnectionDetails } from '../report/events.js'
import type { Failure } from '../report/failure.js'
import { OTHER, errorTypeOf, knownMethods, protocolAttributes, requestAttributes } from './http-conventions.js'
import type { Context, Negotiator, Next } from './negotiator.js'
import { neutral } from './neutral.js'
import { withRole } from './role.js'
import loadOpenTelemetry from './telemetry-library.cjs'

export interface TraceOptions {
  /** An OpenTelemetry TracerProvider. Default: the global provider. */
  provider?: { getTracer(name: string): unknown }
  /** Names a span `GET /users/{id}`, where the call has a URL template. Default false. */
  template?: boolean
}

/** Makes a client span of each request that passes, by OpenTelemetry's HTTP conventions, and sends `traceparent`. */
export function trace(options: TraceOptions = {}): Negotiator {
  checkOptions('trace', options, ['provider', 'template'])
  const withTemplate = checkBoolean('the template of trace', options.template ?? false)
  const api = loadOpenTelemetry('trace')
  const provider = (options.provider ?? api.trace) as TracerProvider
  if (typeof provider.getTracer !== 'function') throw mistake('the provider of trace', 'a TracerProvider', provider)
  const methods = knownMethods()

  async function trace(given: Request, next: Next, context: Context): Promise<Outcome> {
    const request = normalise(given)
    const attributes = spanAttributes(request, methods, context)
    const method = attributes['http.request.method'] === OTHER ? 'HTTP' : request.method
    const template = withTemplate && attributes['url.template']
    // The tracer is looked up each time, since the SDK may be started after the client was made.
    const span = provider
      .getTracer('spinone')
      .startSpan(template ? `${method} ${String(template)}` : method, { kind: api.SpanKind.CLIENT, attributes })
    const active = api.trace.setSpan(api.context.active(), span)
    const carrier: Record<string, string> = {}
    // Baggage is the application's data, so an untrusted origin that a redirect named does not get baggage.
    api.propagation.inject(
      context.trusts(request.url, 'baggage') ? active : api.propagation.deleteBaggage(active),
      carrier,
    )
    const ids = span.spanContext()
    if (api.propagation.fields().length === 0 && api.isSpanContextValid(ids)) {
      carrier.traceparent = `00-${ids.traceId}-${ids.spanId}-0${ids.traceFlags & 1}`
    }
    const release = sendOnce(carrier, ids.spanId)
    const unwatch = context.onAttempt(({ connection }) => {
      span.setAttributes({ ...resendAttributes(context.attempts - 1), ...connectionAttributes(connection) })
    })
    let open = true
    const end = (status: number | undefined, reason: Failure | undefined): void => {
      if (!open) return
      open = false
      release()
      if (status !== undefined) span.setAttribute('http.response.status_code', status)
      const type = errorTypeOf(status, reason)
      const message = reason && reason.code === type ? context.mask(reason.message) : undefined
      if (type) span.setAttribute('error.type', type).setStatus({ code: api.SpanStatusCode.ERROR, message })
      span.end()
    }
    const unsubscribe = context.onEnd(() => end(undefined, context.aborted))
    const outcome = await api.context.with(active, next, undefined, {
      ...request,
      headers: { ...request.headers, ...carrier },
    })
    unsubscribe()
    unwatch()
    if (outcome.failed) end(undefined, outcome)
    else outcome.body.onEnd((reason) => end(outcome.status, reason))
    return outcome
  }

  return withRole('trace', neutral(trace))
}

function spanAttributes(request: Request, methods: readonly string[], context: Context): Attributes {
  return {
    ...requestAttributes(request, methods, context),
    ...(!methods.includes(request.method) && { 'http.request.method_original': request.method }),
    ...resendAttributes(context.attempts),
    // The conventions also list this parameter, which a report does not mask.
    'url.full': context.mask(request.url).replace(/([?&]AWSAccessKeyId=)[^&]*/g, '$1***'),
  }
}

const resendAttributes = (count: number): Attributes => (count > 0 ? { 'http.request.resend_count': count } : {})

function connectionAttributes(connection: ConnectionDetails | undefined): Attributes {
  const peer = connection?.address && {
    'network.peer.address': connection.address,
    'network.peer.port': connection.port,
  }
  return { ...protocolAttributes(connection), ...peer }
}

/** A request as undici's diagnostics channel shows it. Names and values alternate in `headers`. */
interface UndiciRequest {
  headers: unknown
  addHeader(name: string, value: string): unknown
}

/** The names of the headers that each open span has injected, by the value of the header that holds the span's id. */
let injected: Map<unknown, string[]> | undefined

/**
 * An instrumentation of undici appends trace headers of its own, and a server discards a `traceparent` that comes
 * twice. Until the returned function is called, a request with the headers of `carrier` is sent with those alone.
 */
function sendOnce(carrier: Record<string, string>, spanId: string): () => void {
  const key = Object.values(carrier).find((value) => value.includes(spanId))
  if (key === undefined) return ignore
  if (!injected)
    subscribe('undici:request:create', (message) => dropRepeats((message as { request: UndiciRequest }).request))
  injected ??= new Map()
  injected.set(key, Object.keys(carrier).map(lowerCase))
  return () => void injected?.delete(key)
}

/** The instrumentation may have subscribed to the channel before this function, or after it. */
function dropRepeats(request: UndiciRequest): void {
  const { headers } = request
  if (!Array.isArray(headers)) return
  const names = injected?.get(headers.find((item) => injected?.has(item)))
  if (!names) return
  const position = (name: string): number => headers.findIndex((item, at) => at % 2 === 0 && lowerCase(item) === name)
  for (let at = headers.length - 2; at >= 0; at -= 2) {
    const name = lowerCase(headers[at])
    if (names.includes(name) && position(name) < at) headers.splice(at, 2)
  }
  const addHeader = request.addHeader.bind(request)
  request.addHeader = (name, value) => (names.includes(lowerCase(name)) ? request : addHeader(name, value))
}

const lowerCase = (name: unknown): string => String(name).toLowerCase()
