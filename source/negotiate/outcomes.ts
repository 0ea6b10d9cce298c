import type { Outcome, Reply } from '../message/reply.js'
import { IDEMPOTENT_METHODS, isRepeatableUnder, isReplayable, type Request } from '../message/request.js'
import { retryAfterOf } from '../message/retry-after.js'
import type { Failure } from '../report/failure.js'
import type { Context, Next } from './negotiator.js'

/** Only a body that the parser would hold in memory anyway is waited for. */
export function isWorthReading(reply: Reply, context: Context): boolean {
  return !(Number(reply.headers['content-length']) > context.limit) && context.buffers(reply)
}

/** Whether a failure says that the origin is unhealthy. A cancel, a full queue or a failed token request does not. */
export function blamesOrigin({ stage, code, request }: Failure): boolean {
  return stage === 'transport' && code !== 'ECANCELED' && request === undefined
}

/** Whether the client itself turned the call away, to shed load. */
export const isShed = ({ code }: Failure): boolean => code === 'ECIRCUIT' || code === 'EOVERLOAD'

/** The milliseconds that an outcome asks the caller to wait. */
export const delayAskedBy = (outcome: Outcome): number | undefined =>
  outcome.failed ? outcome.retryAfter : retryAfterOf(outcome.headers, outcome.status)

/** Whether `request` can be sent after `outcome` with no risk that the server does its work twice. */
export function maySendAgain(request: Request, outcome: Outcome, methods = IDEMPOTENT_METHODS): boolean {
  const harmless = (outcome.failed && outcome.delivery === 'unsent') || isRepeatableUnder(methods, request)
  return harmless && isReplayable(request)
}

/**
 * Passes `request` inward. `end` is called if the call ends while a negotiator further in still holds the request, since
 * that negotiator may never answer. The transport always answers, so the usual call is spared the listener.
 */
export function passOn(request: Request, next: Next, context: Context, end: () => void): Promise<Outcome> {
  const { attempts } = context
  const pending = next(request)
  if (context.attempts === attempts) context.onEnd(end)
  return pending
}
