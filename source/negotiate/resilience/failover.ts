import { checkNumber, checkOptions } from '../../common/checks.js'
import { now } from '../../common/clock.js'
import type { Outcome } from '../../message/reply.js'
import type { Request } from '../../message/request.js'
import type { Context, Negotiator, Next } from '../negotiator.js'
import { neutral } from '../neutral.js'
import { blamesOrigin, maySendAgain } from '../outcomes.js'
import { withRole } from '../role.js'
import { moved, originOf } from './origins.js'
import { emitMove, isDown, readOrigins, ReplicaRedirects, trustReplicas } from './replicas.js'

export interface FailoverOptions {
  /** Milliseconds for which a replica that failed is avoided. Default 10 s. */
  coolDown?: number
}

interface Replica {
  readonly origin: string
  /** Zero while the replica is healthy. */
  downUntil: number
}

/** Spreads the calls to any of `origins` over all the origins, and moves a call on when a replica is down. */
export function failover(origins: readonly (string | URL)[], options: FailoverOptions = {}): Negotiator {
  checkOptions('failover', options, ['coolDown'])
  const coolDown = checkNumber('the coolDown of failover', options.coolDown ?? 10_000)
  const listed = readOrigins('failover', origins)
  const replicas = [...listed].map((origin): Replica => ({ origin, downUntil: 0 }))
  const redirects = new ReplicaRedirects()
  let turn = 0

  /** Gives the next healthy replica in turn, or else the replica that failed longest ago. */
  function choose(untried: readonly Replica[]): Replica {
    const time = now()
    const usable = untried.filter(({ downUntil }) => downUntil <= time)
    const chosen =
      usable.find((replica) => replicas.indexOf(replica) >= turn) ??
      usable[0] ??
      untried.reduce((one, other) => (other.downUntil < one.downUntil ? other : one))
    turn = replicas.indexOf(chosen) + 1
    // One call tests whether the replica is back, and other calls stay away meanwhile.
    if (chosen.downUntil !== 0) chosen.downUntil = time + coolDown
    return chosen
  }

  function record(replica: Replica, outcome: Outcome): void {
    const avoid = (): void => void (replica.downUntil = now() + coolDown)
    if (isDown(outcome)) return avoid()
    if (outcome.failed) return
    replica.downUntil = 0
    outcome.body.onEnd((reason) => reason && blamesOrigin(reason) && avoid())
  }

  async function failover(request: Request, next: Next, context: Context): Promise<Outcome> {
    const origin = originOf(request.url, context.origin)
    const named = redirects.take(context)
    if (!listed.has(origin)) return next(request)
    trustReplicas(listed, request, context)
    let replica = replicas.find((one) => one.origin === named) ?? choose(replicas)
    for (let untried = replicas; ;) {
      const from = replica.origin
      const outcome = await next({ ...request, url: moved(request.url, origin, from) })
      record(replica, outcome)
      untried = untried.filter((other) => other !== replica)
      if (!isDown(outcome) || untried.length === 0 || !maySendAgain(request, outcome) || context.aborted) {
        return redirects.note(outcome, origin, from, context)
      }
      replica = choose(untried)
      emitMove(from, replica.origin, outcome, context)
    }
  }
  return withRole('failover', neutral(failover))
}
