import { BoundedMap } from '../common/bounded-map.js'
import { LONGEST_DELAY, startTimeout, stopTimer, type Timer } from '../common/clock.js'
import { Queue, type QueueNode } from '../common/queue.js'

export interface Expirable {
  readonly startedAt: number
  /** Must remove the call from its queue. */
  expire(): void
}

const MOST_TIMEOUTS = 32

/** The queues of one client, by timeout. A queue that is forgotten here goes on serving its calls. */
export class Deadlines {
  readonly #queues = new BoundedMap<number, DeadlineQueue>(MOST_TIMEOUTS)

  queueFor(total: number): DeadlineQueue {
    let queue = this.#queues.get(total)
    if (!queue) this.#queues.set(total, (queue = new DeadlineQueue(total)))
    return queue
  }
}

/** The running calls that have the same total timeout. They expire in the order of their start, so one timer serves. */
export class DeadlineQueue {
  readonly #total: number
  readonly #calls = new Queue<Expirable>()
  #timer: Timer | undefined

  constructor(total: number) {
    this.#total = total
  }

  add(call: Expirable): QueueNode<Expirable> {
    if (this.#timer === undefined) this.#arm(call, call.startedAt)
    return this.#calls.push(call)
  }

  remove(node: QueueNode<Expirable>): void {
    this.#calls.remove(node)
    if (this.#calls.first) return
    stopTimer(this.#timer)
    this.#timer = undefined
  }

  #arm({ startedAt }: Expirable, time: number): void {
    stopTimer(this.#timer)
    this.#timer = startTimeout((firedAt) => this.#fire(startedAt, firedAt), Math.ceil(startedAt + this.#total - time))
  }

  /** The call that the timer was armed for expires whatever the clock says, since some fake timers leave the clock. */
  #fire(armedFor: number, firedAt: number): void {
    const latest = Math.max(this.#total > LONGEST_DELAY ? 0 : armedFor, firedAt - this.#total)
    const calls = this.#calls
    while (calls.first && calls.first.startedAt <= latest) calls.first.expire()
    if (calls.first) this.#arm(calls.first, latest + this.#total)
  }
}
