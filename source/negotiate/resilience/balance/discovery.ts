import { isIPv4 } from 'node:net'
import { now, startTimer, stopTimer } from '../../../common/clock.js'
import { describeError } from '../../../common/errors.js'
import type { Context } from '../../negotiator.js'
import { ReplicaSet } from './replica-set.js'

/** Where the replicas of a service come from. */
export interface Source {
  lookup(): Promise<readonly string[]>
  retire?(name: string): void
}

const MAX_REPLICAS = 1000
/** While calls fail for want of a list, the source is asked again after this many milliseconds. */
const EMPTY_INTERVAL = 100
/** Milliseconds for which calls wait for an answer, where they can go on without it. */
const LOOKUP_WAIT = 250
/** A lookup that has not answered after this many refresh intervals is asked again. */
const LOOKUP_INTERVALS = 3

/** Keeps a list of replicas current. Calls drive the refresh, so an idle client has no timer. */
export class Discovery {
  readonly set = new ReplicaSet()
  names: ReadonlySet<string> = new Set()
  /** Why the last lookup gave no list. */
  problem: string | undefined
  readonly #source: Source | undefined
  readonly #interval: number
  #askedAt = -Infinity
  #lookups = 0
  #applied = 0
  /** Settles at the next answer to any lookup. */
  #pending: Promise<void> | undefined
  /** Calls wait for the pending lookup until this time. */
  #waitUntil = 0
  #answer: (() => void) | undefined

  /** Without a `source`, the list is fixed. */
  constructor(source: Source | undefined, interval: number) {
    this.#source = source
    this.#interval = interval
  }

  setReplicas(names: readonly string[]): void {
    this.names = new Set(names)
    for (const { name } of this.set.update(this.names)) this.#source?.retire?.(name)
    // A name of both families lists each server twice, and a route to IPv6 is the likelier to drop packets silently.
    const dualStack = names.some((name) => isIPv4(name))
    for (const replica of this.set.replicas)
      replica.standby = dualStack && !replica.answered && replica.name.includes(':')
  }

  /**
   * Starts a lookup if one is due. Gives a promise where the call should wait: there is no list yet, or the client was
   * idle and its list is old. A call that `needs` a list waits as long as it takes, and other calls only briefly.
   */
  refresh(time: number, needs: boolean, context: Context): Promise<void> | undefined {
    if (!this.#source) return undefined
    const age = time - this.#askedAt
    const empty = needs && this.names.size === 0
    const interval = this.#pending ? LOOKUP_INTERVALS * this.#interval : empty ? EMPTY_INTERVAL : this.#interval
    if (age >= interval) {
      if (age >= 2 * this.#interval && !this.#pending) this.#waitUntil = time + LOOKUP_WAIT
      this.#askedAt = time
      this.#pending ??= new Promise((resolve) => (this.#answer = resolve))
      void this.#lookup(this.#source, ++this.#lookups, context)
    }
    const pending = this.#pending
    if (!pending || empty) return pending
    if (time >= this.#waitUntil) return undefined
    return new Promise((resolve) => {
      const timer = startTimer(resolve, Math.min(this.#waitUntil - now(), context.remaining() / 4))
      context.onEnd(() => stopTimer(timer))
      void pending.then(resolve)
    })
  }

  async #lookup(source: Source, number: number, context: Context): Promise<void> {
    const { origin } = context
    try {
      const names = [...new Set(await source.lookup())].sort().slice(0, MAX_REPLICAS)
      if (number < this.#applied) return
      if (names.length === 0) throw new Error('the list of replicas is empty')
      this.#applied = number
      this.problem = undefined
      if (names.length === this.names.size && names.every((name) => this.names.has(name))) return
      this.setReplicas(names)
      context.emit({ type: 'replicas', origin, replicas: names })
    } catch (error) {
      this.problem = describeError(error)
      context.emit({ type: 'replicas', origin, replicas: [...this.names], message: this.problem })
    } finally {
      this.#pending = undefined
      this.#answer?.()
    }
  }
}
