import { RollingCounter } from '../rolling-counter.js'

/** Requests a second. */
const MIN_RATE = 1
/** Each 429 adds up to 1 to the pressure and each other answer takes `RELIEF` off, so a rare 429 slows nothing. */
const PRESSURE = 2.5
const RELIEF = 0.1
/** Timers fire late, so requests that are due within this many milliseconds may start together. */
const BURST = 10
/** The fewest requests from which a rate is worked out. */
const MIN_EVIDENCE = 10
const MAX_PAUSE = 1000
/** A server has stalled if it gave no answer for this many milliseconds, in which this many requests were due. */
const MIN_STALL = 50
const STALL_REQUESTS = 5
/** Milliseconds after which a rate that held no call back is lifted. */
const LIFT_AFTER = 10_000

/** Learns from 429s how many requests a second a service takes. There is no limit until the service refuses some. */
export class RateLimit {
  readonly kind = 'rate'
  limit = Infinity
  /** For the first guess: the requests of all routes in the last second, and since when there have been any. */
  readonly #requests = new RollingCounter(1000)
  #busySince = 0
  #nextAt = 0
  #heldAt = -Infinity
  #answeredAt = -Infinity
  #stallEndedAt = -Infinity
  #pressure = 0
  /** What a 429 adds to the pressure. */
  #weight = 1
  #refusalsInRow = 0
  /** The last cut, with the rate that it set, and the requests that were accepted under that rate. */
  #cut = { time: -Infinity, rate: Infinity, accepted: 0 }
  /** The requests since the first of a run of cuts, and the highest rate at which the server took them. */
  #descent = { since: 0, started: 0, refused: 0, best: 0 }
  /** The rate is likely to be too low, and rises at full speed until the next cut. */
  #slowStart = false

  /** Counts a request, whether or not the limit applies to its route. */
  count(time: number): void {
    if (this.#requests.count(time) === 0) this.#busySince = time
    this.#requests.add(time)
  }

  /** Gives the milliseconds until a request may start. */
  delay(time: number): number {
    if (this.limit === Infinity || this.#nextAt <= time) return 0
    this.#heldAt = time
    return this.#nextAt - time
  }

  start(time: number): void {
    this.#descent.started++
    this.#nextAt = Math.max(this.#nextAt, time - BURST) + 1000 / this.limit
  }

  /** Takes an answer other than 429 from a route to which the limit applies. */
  accept(sentAt: number, time: number): void {
    this.#noteAnswer(sentAt, time)
    this.#pressure = Math.max(0, this.#pressure - RELIEF)
    const cut = this.#cut
    if (sentAt < cut.time || this.limit === Infinity) return
    this.#refusalsInRow = 0
    if (time - Math.max(this.#heldAt, cut.time) > LIFT_AFTER) {
      this.limit = Infinity
      this.#weight = 1
    } else if (this.#heldAt >= sentAt - 1000 / this.limit - BURST) {
      // As in TCP CUBIC, the rate stays for a while near a rate that was refused, and then rises ever faster.
      const confidence = this.#slowStart ? 1 : Math.min(1, ++cut.accepted / Math.max(50, 1.5 * this.limit)) ** 2
      this.limit += Math.min(2, 0.15 * this.limit) * confidence
    }
  }

  refuse(sentAt: number, time: number): void {
    this.#noteAnswer(sentAt, time)
    this.#descent.refused++
    // A server reads the requests of a stall all at once, and refuses them however well they were paced.
    if (sentAt < this.#stallEndedAt) return
    this.#pressure = Math.min(PRESSURE + 1, this.#pressure + this.#weight)
    if (sentAt < this.#cut.time || this.#pressure < PRESSURE) return
    if (this.limit === Infinity) {
      this.limit = (700 * this.#requests.count(time)) / Math.min(1000, Math.max(100, time - this.#busySince))
      this.#pressure = this.#refusalsInRow = 0
      this.#slowStart = true
    } else if (this.#refusalsInRow++ < 2) this.limit = this.#nextRate(time)
    this.limit = Math.max(MIN_RATE, this.limit)
    // A quota that is counted in fixed windows refuses everything for a time, which says nothing about the rate.
    this.#nextAt = time + Math.min(MAX_PAUSE, (1000 / this.limit) * 2 ** Math.max(0, this.#refusalsInRow - 2))
    this.#cut = { time, rate: this.limit, accepted: 0 }
  }

  #noteAnswer(sentAt: number, time: number): void {
    const silence = time - Math.max(sentAt, this.#answeredAt)
    this.#answeredAt = time
    if (this.limit < Infinity && silence > Math.max(MIN_STALL, (1000 * STALL_REQUESTS) / this.limit)) {
      this.#stallEndedAt = time
    }
  }

  #nextRate(time: number): number {
    const { limit } = this
    const fresh = this.#slowStart || limit > 1.1 * this.#cut.rate
    this.#slowStart = false
    if (fresh) {
      this.#descent = { since: time, started: 0, refused: 0, best: 0 }
      return 0.8 * limit
    }
    const descent = this.#descent
    const { started, refused } = descent
    // The server had nothing to spare when the cuts began and has nothing now, so what it took in between is its rate.
    const taken = (1000 * (started - refused)) / Math.max(1, time - descent.since)
    if (started >= MIN_EVIDENCE) descent.best = Math.max(descent.best, taken)
    if (refused > 0.4 * started)
      return limit * (refused >= MIN_EVIDENCE / 2 ? Math.max(0.5, Math.min(0.9, taken / limit)) : 0.9)
    if (limit >= 0.75 * descent.best) return 0.9 * limit
    // The server refuses a rate far below what it took before, so the cause is something else, such as one user's quota.
    this.#weight = Math.max(RELIEF, this.#weight / 4)
    this.#pressure = 0
    this.#slowStart = true
    return descent.best / 0.75
  }
}
