import { checkList } from '../../common/checks.js'
import type { Outcome } from '../../message/reply.js'
import type { Request } from '../../message/request.js'
import { parseHttpUrl } from '../../message/url.js'
import type { Context } from '../negotiator.js'
import { blamesOrigin } from '../outcomes.js'
import { moved, originOf } from './origins.js'

// What `failover` and `balance` have in common.

/** A 500 is left out, because the request is commonly its cause and every replica would answer alike. */
const DOWN_STATUSES = [502, 503, 504]

/** Whether another replica may do better. */
export const isDown = (outcome: Outcome): boolean =>
  outcome.failed ? outcome.code === 'ECIRCUIT' || blamesOrigin(outcome) : DOWN_STATUSES.includes(outcome.status)

export function readOrigins(owner: string, origins: readonly (string | URL)[]): Set<string> {
  const listed = checkList(`the origins of ${owner}`, origins).map((given, index) => {
    const url = parseHttpUrl(String(given))
    if (url && url.href === `${url.origin}/`) return url.origin
    throw new TypeError(
      `origin ${index + 1} of ${owner} must be a scheme, a host and a port alone, such as https://host:8443`,
    )
  })
  if (listed.length === 0) throw new TypeError(`${owner} needs at least one origin`)
  return new Set(listed)
}

export function trustReplicas(origins: ReadonlySet<string>, request: Request, context: Context): void {
  // If a foreign origin redirected here, the call's credentials belong to that origin and not to the replicas.
  if (context.trusts(request.url)) context.trust(origins)
}

export function emitMove(from: string, to: string, outcome: Outcome, context: Context): void {
  context.emit({ type: 'failover', from, to, code: outcome.failed ? outcome.code : 'ESTATUS' })
}

/** Sends a redirected call to the replica that the redirect names, such as a leader, and not to the next in turn. */
export class ReplicaRedirects {
  readonly #targets = new WeakMap<Context, string | undefined>()

  /** Gives the origin to which the call was just redirected. */
  take(context: Context): string | undefined {
    const target = this.#targets.get(context)
    if (target !== undefined) this.#targets.delete(context)
    return target
  }

  /** Gives the outcome to pass outward, for a request to `origin` that was sent to `replica`. */
  note(outcome: Outcome, origin: string, replica: string, context: Context): Outcome {
    if (outcome.failed || outcome.status < 300 || outcome.status >= 400) return outcome
    const { location } = outcome.headers
    if (location === undefined) return outcome
    this.#targets.set(context, parseHttpUrl(location, outcome.url)?.origin)
    // A relative Location then keeps the origin under which a jar or a cache further out knows the service.
    return originOf(outcome.url, replica) === replica
      ? { ...outcome, url: moved(outcome.url, replica, origin) }
      : outcome
  }
}
