import type { AsyncResource } from 'node:async_hooks'
import { isPromiseLike } from '../common/checks.js'
import { elapsed, nextTurn, now, startTimeout, stopTimer, type Timer } from '../common/clock.js'
import type { BodyQueue } from '../message/body.js'
import type { RequestHeaders } from '../message/headers.js'
import type { Outcome, Reply } from '../message/reply.js'
import type { Request } from '../message/request.js'
import type { Delivery } from '../report/codes.js'
import type { ConnectionDetails } from '../report/events.js'
import { exception, failure, type Failure } from '../report/failure.js'
import type { Timings } from '../report/report.js'

/** Milliseconds, where 0 is off and undefined is the phase's own default. */
export interface Timeouts {
  readonly total: number
  readonly connect: number | undefined
  readonly response: number
  readonly idle: number | undefined
}

/** How an origin relates to the call, which decides the connection options that apply to the origin. */
export type OriginKind = 'home' | 'trusted' | 'side' | 'foreign'

/** One request for the wire. */
export interface Attempt {
  readonly request: Request
  readonly origin: string
  readonly path: string
  readonly originKind: OriginKind
  readonly timeouts: Timeouts
  /** Do not use an idle connection. */
  readonly fresh: boolean
  readonly progress: ((direction: 'upload' | 'download', bytes: number, total: number | undefined) => void) | undefined
  /** The call's async context, in which all of the user's code runs. */
  readonly scope: AsyncResource
  /** The IP address to connect to, in place of those of the origin's host name. */
  readonly address: string | undefined
  /** The exchange's timers and socket do not keep the process alive. */
  readonly background: boolean
  /** Gives headers to lay over the request once a connection is ready. A failure leaves the request unsent. */
  readonly lateHeaders: (() => RequestHeaders | Promise<RequestHeaders>) | undefined
  settled(exchange: Exchange, outcome: Outcome): void
}

type Phase =
  | 'waiting for a free connection'
  | 'connecting'
  | 'sending the request'
  | 'waiting for the response'
  | 'reading the body'

/** One request and its response: what the network and a user's transport have in common. */
export abstract class Exchange {
  readonly attempt: Attempt
  phase: Phase = 'connecting'
  delivery: Delivery = 'unsent'
  reply: Reply | undefined = undefined
  /** The outcome, a reply's head or a failure, is still to come. */
  pending = true
  /** The exchange failed because a reused connection had closed, before any byte of a response. */
  stale = false
  /** The attempt's request, with the late headers once they have been made. */
  protected request: Request
  protected startedAt = 0
  protected answeredAt = 0
  protected endedAt = 0
  #timer: Timer | undefined

  constructor(attempt: Attempt) {
    this.attempt = attempt
    this.request = attempt.request
  }

  abstract start(): void

  /** Stops all work at once. */
  protected abstract halt(reason?: Failure): void

  get body(): BodyQueue | undefined {
    return this.reply?.body as BodyQueue | undefined
  }

  /** What the exchange is doing, to complete "while …". */
  get activity(): string {
    return this.phase
  }

  connectionDetails(): ConnectionDetails | undefined {
    return undefined
  }

  /** Fails the exchange, or the response body if the head has arrived. */
  abort(reason: Failure): void {
    if (!this.pending) return this.body?.abort({ ...reason, delivery: 'answered' })
    this.halt(reason)
    this.settle({ ...reason, delivery: this.delivery })
  }

  addTimings(timings: Omit<Timings, 'total'>): void {
    if (this.answeredAt === 0) return
    timings.response = elapsed(this.startedAt, this.answeredAt)
    if (this.endedAt !== 0) timings.body = elapsed(this.answeredAt, this.endedAt)
  }

  protected settle(outcome: Outcome): void {
    if (!this.pending) return
    this.pending = false
    this.disarm()
    if (!outcome.failed) {
      this.answeredAt = now()
      this.reply = outcome
      this.delivery = 'answered'
      this.phase = 'reading the body'
      this.guardBody()
    }
    this.attempt.settled(this, outcome)
  }

  protected guardBody(): void {
    const { idle } = this.attempt.timeouts
    if (idle) this.body?.guard(idle)
  }

  /** Lays the late headers over `request`, and then calls `send` unless the exchange has ended. */
  protected addLateHeaders(send: () => void): void {
    this.attempt.scope.runInAsyncScope(this.#writeLateHeaders, this, send)
  }

  #writeLateHeaders(send: () => void): void {
    let headers
    try {
      headers = this.attempt.lateHeaders?.()
    } catch (error) {
      return this.#failWriter(error)
    }
    if (!isPromiseLike(headers)) return this.#sendWith(headers as RequestHeaders | undefined, send)
    headers.then(
      (late) => this.#sendWith(late, send),
      (error) => this.#failWriter(error),
    )
  }

  #sendWith(late: RequestHeaders | undefined, send: () => void): void {
    if (!this.pending) return
    const { method, url, headers, body } = this.attempt.request
    // On Node 20, a spread with more keys after it costs about a microsecond.
    if (late) this.request = { method, url, body, headers: Object.assign({}, headers, late) }
    send()
  }

  #failWriter(error: unknown): void {
    if (this.pending) this.abort(exception('a header writer', error))
  }

  /** Starts a phase's timer. */
  protected arm(name: 'connect' | 'response', delay: number): void {
    this.disarm()
    if (delay === 0 || !this.pending) return
    const expire = (): void =>
      this.abort(failure('ETIMEDOUT', `the ${name} timeout of ${delay} ms passed while ${this.activity}`))
    this.#timer = startTimeout(expire, delay)
    if (this.attempt.background) this.#timer.unref()
  }

  /** For work that Node begins only when the caller yields. Time for which the caller blocks is not the server's. */
  protected armAfterYield(name: 'connect' | 'response', delay: number): void {
    this.arm(name, delay)
    const timer = this.#timer
    if (timer) nextTurn(() => this.#timer === timer && this.arm(name, delay))
  }

  protected disarm(): void {
    stopTimer(this.#timer)
    this.#timer = undefined
  }
}
