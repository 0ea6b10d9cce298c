import type { Attributes, Counter, Histogram, MeterProvider } from '@opentelemetry/api'
import { checkOptions, mistake } from '../common/checks.js'
import { now } from '../common/clock.js'
import type { Outcome } from '../message/reply.js'
import { normalise, type Request } from '../message/request.js'
import type { Failure } from '../report/failure.js'
import { OTHER, errorTypeOf, knownMethods, protocolAttributes, requestAttributes } from './http-conventions.js'
import type { Context, Negotiator, Next } from './negotiator.js'
import { neutral } from './neutral.js'
import { isShed } from './outcomes.js'
import { withRole } from './role.js'
import loadOpenTelemetry from './telemetry-library.cjs'

export interface MetricsOptions {
  /** An OpenTelemetry MeterProvider. Default: the global provider. */
  provider?: { getMeter(name: string): unknown }
}

/** The boundaries that the conventions advise, in seconds. */
const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]
const MAX_SERVERS = 100
const MAX_TEMPLATES = 500
const MAX_ERROR_TYPES = 100

/** The instruments of each provider. The limits on values hold for a provider, however many negotiators use it. */
let byProvider: WeakMap<MeterProvider, Instruments> | undefined

/** Records OpenTelemetry's `http.client.request.duration` for each request, and counts retries and refusals. */
export function metrics(options: MetricsOptions = {}): Negotiator {
  checkOptions('metrics', options, ['provider'])
  const api = loadOpenTelemetry('metrics')
  const given = options.provider as MeterProvider | undefined
  if (given !== undefined && typeof given?.getMeter !== 'function') {
    throw mistake('the provider of metrics', 'a MeterProvider', given)
  }
  const methods = knownMethods()

  async function metrics(request: Request, next: Next, context: Context): Promise<Outcome> {
    // The API gives no proxy for meters as it does for tracers, so a meter from before the SDK's start stays a no-op.
    const instruments = instrumentsOf(given ?? api.metrics.getMeterProvider())
    const ofCall = requestAttributes(normalise(request), methods, context)
    let lastError: string | undefined
    context.onAttempt(({ request, outcome, startedAt, connection }) => {
      const attributes = requestAttributes(request, methods, context)
      // A request that follows a failed request is a retry, whichever negotiator sent it. A redirect is no retry.
      if (lastError) instruments.retries.add(1, instruments.bounded(attributes, lastError))
      const status = outcome.failed ? undefined : outcome.status
      lastError = errorTypeOf(status, undefined)
      const end = (reason: Failure | undefined): void => {
        const errorType = errorTypeOf(status, reason)
        if (reason) lastError = errorType
        instruments.duration.record((now() - startedAt) / 1000, {
          ...instruments.bounded(attributes, errorType),
          ...protocolAttributes(connection),
          ...(status !== undefined && { 'http.response.status_code': status }),
        })
      }
      if (outcome.failed) end(outcome)
      else outcome.body.onEnd(end)
    })
    const outcome = await next(request)
    if (outcome.failed && isShed(outcome)) {
      instruments.refusals.add(1, instruments.bounded(ofCall, outcome.code))
    }
    return outcome
  }

  // A refusal reaches only the negotiators outside the negotiator that refused.
  return withRole('metrics', Object.assign(neutral(metrics), { outermost: true }))
}

function instrumentsOf(provider: MeterProvider): Instruments {
  const instruments = (byProvider ??= new WeakMap()).get(provider) ?? new Instruments(provider)
  byProvider.set(provider, instruments)
  return instruments
}

class Instruments {
  readonly duration: Histogram
  readonly retries: Counter
  readonly refusals: Counter
  readonly #servers = new Set<string>()
  readonly #templates = new Set<string>()
  readonly #errorTypes = new Set<string>()

  constructor(provider: MeterProvider) {
    const meter = provider.getMeter('spinone')
    this.duration = meter.createHistogram('http.client.request.duration', {
      description: 'Duration of HTTP client requests.',
      unit: 's',
      advice: { explicitBucketBoundaries: BUCKETS },
    })
    this.retries = meter.createCounter('spinone.client.retries', {
      description: 'Requests that were sent because an earlier request of the call had failed.',
      unit: '{request}',
    })
    this.refusals = meter.createCounter('spinone.client.refusals', {
      description: 'Calls that an open circuit or a limit of the client turned away.',
      unit: '{call}',
    })
  }

  /** Each new value makes a time series, and a redirect or a caller may name any host or path. */
  bounded(given: Attributes, errorType: string | undefined): Attributes {
    const { 'server.address': address, 'server.port': port, 'url.template': template, ...attributes } = given
    if (admit(this.#servers, JSON.stringify([address, port]), MAX_SERVERS)) {
      Object.assign(attributes, { 'server.address': address, 'server.port': port })
    } else attributes['server.address'] = OTHER
    if (template)
      attributes['url.template'] = admit(this.#templates, String(template), MAX_TEMPLATES) ? template : OTHER
    if (errorType) attributes['error.type'] = admit(this.#errorTypes, errorType, MAX_ERROR_TYPES) ? errorType : OTHER
    return attributes
  }
}

/** Whether `value` is among the first `max` values seen. */
function admit(seen: Set<string>, value: string, max: number): boolean {
  if (seen.size < max) seen.add(value)
  return seen.has(value)
}
