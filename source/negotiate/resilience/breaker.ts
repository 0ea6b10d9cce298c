import { BoundedMap } from '../../common/bounded-map.js'
import { checkBoolean, checkCount, checkNumber, checkOptions, mistake } from '../../common/checks.js'
import { now } from '../../common/clock.js'
import type { Outcome } from '../../message/reply.js'
import type { Request } from '../../message/request.js'
import type { Context, Negotiator, Next } from '../negotiator.js'
import { neutral } from '../neutral.js'
import { withRole } from '../role.js'
import { Circuit } from './circuit.js'
import { MAX_ORIGINS, originOf } from './origins.js'

export interface BreakerOptions {
  /** The share of recent calls that must have failed for a circuit to open. Default 0.5. */
  threshold?: number
  /** With fewer recent calls a circuit stays closed. Default 20. */
  minimum?: number
  /** Milliseconds for which a call is recent. Default 10 s. */
  window?: number
  /** Milliseconds from opening until a trial. Default 5 s. */
  coolDown?: number
  /** An open circuit passes a share of the calls, which follows their success, and has no cool-down. Default false. */
  gradual?: boolean
}

/** Stops calling an origin that keeps failing, and tests with a few calls whether the origin is back. */
export function breaker(options: BreakerOptions = {}): Negotiator {
  checkOptions('breaker', options, ['threshold', 'minimum', 'window', 'coolDown', 'gradual'])
  const threshold = options.threshold ?? 0.5
  if (typeof threshold !== 'number' || !(threshold > 0 && threshold <= 1)) {
    throw mistake('the threshold of breaker', 'a share above 0 and up to 1', threshold)
  }
  const settings = {
    threshold,
    minimum: checkCount('the minimum of breaker', options.minimum ?? 20, 1),
    window: checkNumber('the window of breaker', options.window ?? 10_000, 1),
    coolDown: checkCount('the coolDown of breaker', options.coolDown ?? 5000),
    gradual: checkBoolean('the gradual of breaker', options.gradual ?? false),
  }
  if (settings.gradual && options.coolDown !== undefined) {
    throw new TypeError('the coolDown of breaker can have no effect with gradual')
  }
  const circuits = new BoundedMap<string, Circuit>(MAX_ORIGINS)
  const circuitFor = (origin: string): Circuit => new Circuit(origin, settings)

  function breaker(request: Request, next: Next, context: Context): Outcome | Promise<Outcome> {
    const circuit = circuits.obtain(originOf(request.url, context.origin), circuitFor)
    const sentAt = now()
    const refusal = circuit.admit(sentAt, context)
    if (refusal) return refusal
    const { period } = circuit
    const pending = next(request)
    // Returning the promise of `next` itself spares the pipeline two more promises.
    void pending.then((outcome) => circuit.record(outcome, period, sentAt, context))
    return pending
  }
  return withRole('breaker', neutral(breaker))
}
