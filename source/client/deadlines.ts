import { performance } from 'node:perf_hooks'
import { Line, type Place } from '../message/line.js'
import { LONGEST_DELAY, startTimer } from '../message/time.js'

export interface Expirable {
  readonly startedAt: number
  /** Must leave its Deadlines. */
  expire(): void
}

/** The running calls that have one total timeout. They expire in the order of their start, so one timer serves all. */
export class Deadlines {
  readonly #total: number
  readonly #calls = new Line<Expirable>()
  #timer: NodeJS.Timeout | undefined

  constructor(total: number) {
    this.#total = total
  }

  join(call: Expirable): Place<Expirable> {
    if (this.#timer === undefined) this.#arm(call, call.startedAt)
    return this.#calls.join(call)
  }

  leave(place: Place<Expirable>): void {
    this.#calls.leave(place)
    if (this.#calls.first) return
    clearTimeout(this.#timer)
    this.#timer = undefined
  }

  #arm({ startedAt }: Expirable, now: number): void {
    clearTimeout(this.#timer)
    this.#timer = startTimer(() => this.#fire(startedAt), Math.ceil(startedAt + this.#total - now))
  }

  /** The timer's word counts beside the clock's, since a test's fake timers do not move the clock. */
  #fire(armedFor: number): void {
    const latest = Math.max(this.#total > LONGEST_DELAY ? 0 : armedFor, performance.now() - this.#total)
    const calls = this.#calls
    while (calls.first && calls.first.startedAt <= latest) calls.first.expire()
    if (calls.first) this.#arm(calls.first, latest + this.#total)
  }
}
