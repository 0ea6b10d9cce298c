import { Average, type Route } from './route.js'

/** A wait at the server is ignored under this share of the call's timeout, kept between these milliseconds. */
const TOLERATED_SHARE = 1 / 20
const MIN_TOLERATED = 10
const MAX_TOLERATED = 250
/** The fewest slow calls in a row that show a queue, before a limit is set and after. */
const FIRST_STREAK = 4
const SHORT_STREAK = 3
/** Milliseconds after which a limit that held no call back is lifted. */
const LIFT_AFTER = 5000
/** Milliseconds for which a timeout in a queue keeps the target latency well below that timeout. */
const TIMEOUT_MEMORY = 15_000
/** Requests that stay open, such as long polls, could fill a limit for good. One more may go after this silence. */
const MIN_STALL = 250

/** How a request ended. `concurrency` counts the requests that were open when it was sent, itself included. */
export interface Sample {
  readonly route: Route
  readonly sentAt: number
  readonly concurrency: number
}

/** Sums over a run of slow calls. */
class Streak {
  length = 0
  concurrency = 0
  wait = 0
  /** Of each latency over its target. */
  excess = 0
  timeout: number | undefined = undefined

  add(concurrency: number, wait: number, excess: number): number {
    this.concurrency += concurrency
    this.wait += wait
    this.excess += excess
    return ++this.length
  }

  mean(sum: 'concurrency' | 'wait'): number {
    return this[sum] / this.length
  }
}

/**
 * Learns from latency how many requests a service can take at once. There is no limit until the service shows a queue.
 * A queue delays every call, so the sign is that even the quickest of several calls is slow for its route.
 */
export class ConcurrencyLimit {
  readonly kind = 'concurrency'
  limit = Infinity
  open = 0
  /** The latency and the concurrency of all routes while there is no queue. */
  readonly latency = new Average()
  readonly #load = new Average()
  /** Slow calls in a row that a queue can account for, and slow calls that no queue can. */
  #queued = new Streak()
  #unexplained = new Streak()
  /** The streak behind an earlier cut, to tell whether cuts have any effect. */
  #before: Streak | undefined
  #cutAt = -Infinity
  #fullAt = -Infinity
  #startedAt = 0
  #slowedAt = -Infinity
  /** When the server is likely to have worked off the requests that timed out, which stay in its queue. */
  #drainedAt = 0
  /** After how many milliseconds, and when, a call last timed out in a queue. */
  #timeout = Infinity
  #timedOutAt = -Infinity

  /** Gives the milliseconds until a request may start, unless another request ends sooner. */
  delay(time: number): number {
    const full = this.open + 1 > this.limit
    if (!full && time >= this.#drainedAt) return 0
    this.#fullAt = time
    if (!full) return this.#drainedAt - time
    return this.#startedAt + Math.max(MIN_STALL, 4 * this.latency.value) - time
  }

  start(time: number): void {
    this.open++
    this.#startedAt = time
  }

  /** Takes a success, or a timeout. `timeout` is the call's own total timeout. */
  record(sample: Sample, time: number, timedOut: boolean, timeout: number): void {
    const { route, sentAt } = sample
    const latency = time - sentAt
    if (time - Math.max(this.#fullAt, this.#cutAt) > LIFT_AFTER) this.limit = Infinity
    const margin = this.#marginOf(route, time, timeout)
    const held = this.limit < Infinity && this.#fullAt >= sentAt
    if (timedOut) {
      // An origin that has never answered shows no queue. The timeout may simply be too short.
      if (this.latency.samples === 0) return
      // Without this memory, the queue that other callers keep up would be taken for a slower service.
      if (this.limit < Infinity) this.#noteTimeout(latency, time)
      this.#drainedAt = Math.min(time + latency, Math.max(time, this.#drainedAt) + this.latency.value / this.limit)
      return this.#recordSlow(sample, time, margin, held, true)
    }
    // Other calls have more time than the calls that timed out.
    if (latency > 1.2 * this.#timeout) this.#timedOutAt = -Infinity
    const wait = latency - route.latency.value
    if (route.latency.samples === 0) this.#learn(sample, time)
    else if (wait <= margin) this.#recordQuick(sample, time, wait / margin, held)
    // A slowdown that one route has shown is taken to be true of the other routes too.
    else if (route.latency.since < this.#slowedAt && time - this.#slowedAt < LIFT_AFTER) route.slowDown(wait, time)
    else this.#recordSlow(sample, time, margin, held, false)
  }

  /** `used` is the share of the margin that the call took, and `held` says that the limit held calls back meanwhile. */
  #recordQuick(sample: Sample, time: number, used: number, held: boolean): void {
    const { route, sentAt, concurrency } = sample
    if (this.#queued.length + this.#unexplained.length > 0) this.#endStreaks()
    if (!held) return this.#learn(sample, time)
    // Under a limit the server has a short queue, which must not become part of the usual latency.
    if (used < 0) route.learn(time - sentAt, time, 1 / 16)
    if (sentAt < this.#cutAt) return
    // A small limit grows by a larger share, so that callers which share a server come to equal parts.
    const step = used < 0.25 ? 0.5 : Math.max(0.1, 0.4 / this.limit)
    this.limit = Math.max(this.limit, Math.min(concurrency, this.open)) + step
  }

  #recordSlow(sample: Sample, time: number, margin: number, held: boolean, timedOut: boolean): void {
    const { route, sentAt, concurrency } = sample
    const latency = time - sentAt
    const usual = route.latency.value
    const explained = timedOut || held || this.#explains(concurrency, latency - usual)
    if (explained && sentAt < this.#cutAt) return
    const streak = explained ? this.#queued : this.#unexplained
    const excess = timedOut ? Math.max(2, latency / (usual + margin)) : latency / (usual + margin / 2)
    const length = streak.add(concurrency, latency - usual, excess)
    if (timedOut) streak.timeout = latency
    // A slow call on its own is part of the route's tail.
    else if (length === 1 && !held) route.learn(latency, time)
    if (!explained) return void (length >= SHORT_STREAK && this.#acceptSlowdown(streak, route, time))
    // The first answers of a new route are its quickest, and the slower answers are still to come.
    const young = !timedOut && time - route.latency.since < 4 * latency
    const enough = Math.max(held ? SHORT_STREAK : FIRST_STREAK, young ? this.open / 4 : 0)
    if (length >= enough) this.#cut(streak, route, time)
  }

  #learn({ route, sentAt, concurrency }: Sample, time: number): void {
    route.learn(time - sentAt, time)
    this.latency.add(time - sentAt, time)
    this.#load.add(concurrency - 1, time)
  }

  /** Gives the milliseconds by which a call may be slower than usual, and not count as slow. */
  #marginOf({ latency: { value: usual }, deviation }: Route, time: number, timeout: number): number {
    const tolerated = Math.max(MIN_TOLERATED, Math.min(MAX_TOLERATED, timeout * TOLERATED_SHARE))
    const margin = Math.max(tolerated, 0.4 * usual, 2 * deviation)
    if (time - this.#timedOutAt > TIMEOUT_MEMORY) return margin
    return Math.min(margin, Math.max(0.7 * this.#timeout - usual, 2 * deviation))
  }

  /** Whether a queue can account for a `wait`. A queue makes latency rise no faster than concurrency does. */
  #explains(concurrency: number, wait: number): boolean {
    return concurrency > 1 && (wait / this.latency.value + 1) * Math.max(0.75, this.#load.value) <= 1.5 * concurrency
  }

  #cut(streak: Streak, route: Route, time: number): void {
    if (streak.timeout !== undefined) this.#noteTimeout(streak.timeout, time)
    const before = this.limit < Infinity && streak.timeout === undefined ? this.#before : undefined
    const change = before ? streak.mean('wait') / before.mean('wait') : Infinity
    if (!before || change < 0.75 || change > 1.33) this.#before = streak
    else if (
      streak.mean('concurrency') <= Math.max(1, before.mean('concurrency') / 2) &&
      this.#acceptSlowdown(streak, route, time)
    ) {
      // Half the requests wait just as long, so these requests are not the cause.
      this.limit = 2 * before.mean('concurrency')
      this.#before = undefined
      return
    }
    // By Little's law, this concurrency would have met the target latency at the same throughput.
    this.limit = Math.max(1, Math.min(0.9 * this.limit, streak.concurrency / streak.excess))
    this.#cutAt = time
    this.#endStreaks()
  }

  /** Takes the streak's latency as the usual latency, unless it is near a recent timeout. Gives whether it did. */
  #acceptSlowdown(streak: Streak, route: Route, time: number): boolean {
    this.#endStreaks()
    const wait = streak.mean('wait')
    if (time - this.#timedOutAt <= TIMEOUT_MEMORY && route.latency.value + wait > this.#timeout / 2) return false
    route.slowDown(wait, time)
    this.#slowedAt = time
    this.latency.restart(this.latency.value + wait, time)
    this.#load.restart(this.#load.value, time)
    return true
  }

  #noteTimeout(latency: number, time: number): void {
    this.#timeout = latency
    this.#timedOutAt = time
  }

  #endStreaks(): void {
    this.#queued = new Streak()
    this.#unexplained = new Streak()
  }
}
