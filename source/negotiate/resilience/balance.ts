import { checkNumber, checkOptions, isPlainObject } from '../../common/checks.js'
import { now } from '../../common/clock.js'
import type { Outcome } from '../../message/reply.js'
import { isRepeatable, isReplayable, type Request } from '../../message/request.js'
import { failure, type Failure } from '../../report/failure.js'
import type { Context, Negotiator, Next } from '../negotiator.js'
import { neutral } from '../neutral.js'
import { blamesOrigin, maySendAgain, passOn } from '../outcomes.js'
import { withRole } from '../role.js'
import { Discovery } from './balance/discovery.js'
import type { Replica, ReplicaSet } from './balance/replica-set.js'
import { moved, originOf } from './origins.js'
import { emitMove, isDown, readOrigins, ReplicaRedirects, trustReplicas } from './replicas.js'
import { POLICY, RetryBudget, type RetryContext } from './retry-budget.js'
import { wasRushed } from './time-needed.js'

type Origins = readonly (string | URL)[]

/** The origins of a service's replicas, or a function that gives the current origins. */
export type Replicas = Origins | (() => Origins | PromiseLike<Origins>)

export interface BalanceOptions {
  /** Milliseconds after which the host name is resolved, or the function is called, again. Default 5 s. */
  refresh?: number
}

/** One request on its way to the replicas of `origin`. */
interface Dispatch {
  readonly request: Request
  readonly origin: string
  readonly set: ReplicaSet
  readonly next: Next
  readonly context: RetryContext
}

/** Spreads calls over replicas by latency and load. Without `replicas`, they are the addresses of the host name. */
export function balance(replicas?: Replicas, options: BalanceOptions = {}): Negotiator {
  checkOptions('balance', options, ['refresh'])
  if (isPlainObject(replicas))
    throw new TypeError('balance takes its replicas first: write balance(undefined, options)')
  const refresh = checkNumber('the refresh of balance', options.refresh ?? 5000, 1)
  const listed = replicas === undefined ? undefined : discoveryOf(replicas, refresh)
  const resolved = new WeakMap<object, Discovery>()
  const redirects = new ReplicaRedirects()
  /** The replicas at which a call has failed, which its retries avoid too. */
  const failedAt = new WeakMap<Context, Set<Replica>>()
  /** Pays for the moves of calls that have passed no `retry`. */
  const ownBudget = new RetryBudget({})

  function addressesOf(origin: string, context: Context): Discovery | undefined {
    const resolver = origin === context.origin ? context.resolver(origin) : undefined
    if (!resolver) return undefined
    let discovery = resolved.get(resolver)
    if (!discovery) resolved.set(resolver, (discovery = new Discovery(resolver, refresh)))
    return discovery
  }

  function route(discovery: Discovery, dispatch: Dispatch, time: number): Outcome | Promise<Outcome> {
    const { request, origin, set, next, context } = dispatch
    let replica: Replica | undefined
    if (listed) {
      if (origin !== context.baseOrigin && !listed.names.has(origin)) return next(request)
      const first = set.replicas[0]?.name
      if (first === undefined) return noReplica(origin, discovery.problem)
      if (origin.startsWith('https:') && first.startsWith('http:')) {
        return failure('EREQUEST', `a call to ${origin} cannot go to the replica ${first}, which has no encryption`)
      }
      trustReplicas(discovery.names, request, context)
      const named = redirects.take(context)
      if (named !== undefined) replica = set.replicas.find(({ name }) => name === named)
    } else if (set.replicas.length < 2) {
      // With no address, the transport resolves the name itself and reports why it cannot.
      context.connectTo(origin, set.replicas[0]?.name)
      return next(request)
    }
    if (!context[POLICY]) ownBudget.deposit(context)
    const repeatable = isRepeatable(request) && isReplayable(request)
    const tried = context.attempts === 0 ? undefined : failedAt.get(context)
    replica ??= set.choose(time, repeatable, context, tried)
    if (!replica) tried?.clear()
    return send(replica ?? (set.choose(time, repeatable, context, tried) as Replica), dispatch, time)
  }

  function send(replica: Replica, dispatch: Dispatch, sentAt: number): Promise<Outcome> {
    const { request, origin, set, next, context } = dispatch
    const { method, url, headers, body } = request
    if (!listed) context.connectTo(origin, replica.name)
    set.start(replica, sentAt)
    let open = true
    const end = (outcome?: Outcome): boolean => {
      if (!open) return false
      open = false
      return record(set, replica, outcome ?? context.aborted, sentAt, context)
    }
    const routed = listed ? { method, url: moved(url, origin, replica.name), headers, body } : request
    return passOn(routed, next, context, end).then((outcome) => {
      const other = end(outcome) ? move(replica, outcome, dispatch) : undefined
      if (other) return send(other, dispatch, now())
      return listed ? redirects.note(outcome, origin, replica.name, context) : outcome
    })
  }

  /** Gives the replica to try next after a failure, if the request may be sent again. */
  function move(from: Replica, outcome: Outcome, { request, set, context }: Dispatch): Replica | undefined {
    const tried = failedAt.get(context) ?? new Set()
    failedAt.set(context, tried.add(from))
    const policy = context[POLICY]
    if (!isDown(outcome) || !maySendAgain(request, outcome, policy?.methods)) return undefined
    const unsent = outcome.failed && outcome.delivery === 'unsent'
    // The last attempt is left to `retry`, whose back-off outlasts a fault that all replicas have.
    if (context.aborted || (policy && !unsent && context.attempts + 1 >= policy.attempts)) return undefined
    const to = set.choose(now(), false, context, tried)
    // Looking for an address that can be reached at all is what Node does without `balance`, and is no retry.
    const free = !listed && unsent && !from.answered
    if (!to || (!free && (policy ? policy.budget : ownBudget)?.withdraw(context) === false)) return undefined
    if (!unsent) policy?.moves.set(context, (policy.moves.get(context) ?? 0) + 1)
    emitMove(from.name, to.name, outcome, context)
    return to
  }

  function balance(request: Request, next: Next, context: Context): Outcome | Promise<Outcome> {
    const origin = originOf(request.url, context.origin)
    const discovery = listed ?? addressesOf(origin, context)
    if (!discovery) return next(request)
    const time = now()
    const dispatch = { request, origin, set: discovery.set, next, context }
    // A call to another service does not wait for the first list.
    const lookup = discovery.refresh(time, listed !== undefined && origin === (context.baseOrigin ?? origin), context)
    if (!lookup) return route(discovery, dispatch, time)
    const waiting = context.wait(lookup, `the replicas of ${origin}`)
    return waiting.then((waited) => (waited.failed ? waited : route(discovery, dispatch, now())))
  }
  return withRole('balance', neutral(balance))
}

function discoveryOf(replicas: Replicas, refresh: number): Discovery {
  if (typeof replicas === 'function') return new Discovery({ lookup: async () => read(await replicas()) }, refresh)
  const discovery = new Discovery(undefined, refresh)
  discovery.setReplicas(read(replicas))
  return discovery
}

function read(origins: Origins): string[] {
  const names = [...readOrigins('balance', origins)]
  if (new Set(names.map((name) => name.startsWith('https:'))).size === 1) return names
  throw new TypeError('the origins of balance must be all https or all http')
}

function noReplica(origin: string, problem: string | undefined): Failure {
  return failure('ENOTFOUND', `no replica of ${origin} is known (${problem})`, { stage: 'negotiate' })
}

/** Tells `set` how a request ended. Gives whether the replica is at fault. */
function record(
  set: ReplicaSet,
  replica: Replica,
  outcome: Outcome | undefined,
  sentAt: number,
  context: Context,
): boolean {
  const time = now()
  const probed = replica.probe === context
  const { origin } = context
  if (outcome && !outcome.failed && outcome.status < 500 && outcome.status !== 429) {
    if (outcome.status < 400) set.timeNeeded.succeeded(context)
    set.finish(replica, true, sentAt, time, context)
    if (set.succeed(replica, probed, sentAt)) context.emit({ type: 'restore', origin, replica: replica.name })
    if (!outcome.body.complete) {
      outcome.body.onEnd((reason) => reason && blamesOrigin(reason) && blame(set, replica, false, context))
    }
    return false
  }
  const faulty =
    outcome !== undefined &&
    (outcome.failed ? isDown(outcome) : !set.timeNeeded.isShort(context)) &&
    !wasRushed(outcome, time - sentAt, set.latency, context)
  set.finish(replica, faulty ? false : undefined, sentAt, time, context)
  if (faulty) blame(set, replica, outcome.failed && outcome.delivery === 'unsent' && !context.aborted, context)
  return faulty
}

function blame(set: ReplicaSet, replica: Replica, unsent: boolean, context: Context): void {
  if (!set.fail(replica, unsent, now())) return
  context.emit({ type: 'eject', origin: context.origin, replica: replica.name, duration: replica.ejection })
}
