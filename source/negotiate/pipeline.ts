import type { Body, BodyQueue } from '../message/body.js'
import { toOutcome, type Outcome } from '../message/reply.js'
import type { Request } from '../message/request.js'
import { exception, failure } from '../report/failure.js'
import type { Context, Negotiator } from './negotiator.js'

/** Takes the outcome of a request, once. */
export interface Receiver {
  receive(outcome: Outcome): void
}

/** The call, as the pipeline needs it. */
export interface PipelineHost {
  readonly context: Context
  readonly negotiators: readonly Negotiator[]
  /** Attempts that reached the wire. */
  readonly sent: number
  /** What any further request gets, once the call is over. */
  readonly over: Outcome | undefined
  send(request: Request, receiver: Receiver): void
  /** Drops `body` when the call ends. */
  hold(body: Body): void
}

/** Runs the negotiators around the transport. Never rejects. */
export function negotiate(request: Request, host: PipelineHost): Promise<Outcome> {
  return new Step(host, 0).next(request)
}

/** The `next` of one run of one negotiator. It keeps the reply that it last gave, to drop it if it is not passed on. */
class Step implements Receiver {
  readonly #host: PipelineHost
  readonly #index: number
  #resolve: ((outcome: Outcome) => void) | undefined
  #body: Body | undefined
  #sentBefore = 0
  #closed = false

  constructor(host: PipelineHost, index: number) {
    this.#host = host
    this.#index = index
  }

  next(request: Request): Promise<Outcome> {
    const host = this.#host
    const refusal = host.over ?? this.#misuse(request)
    // Later than a microtask, so that a negotiator that loops on failures cannot starve the process.
    if (refusal) return new Promise((resolve) => setImmediate(resolve, refusal))
    this.#body?.drop()
    this.#body = undefined
    this.#sentBefore = host.sent
    const promise = new Promise<Outcome>((resolve) => (this.#resolve = resolve))
    const negotiator = host.negotiators[this.#index]
    if (negotiator === undefined) host.send(request, this)
    else this.#run(negotiator, request)
    return promise
  }

  receive(outcome: Outcome): void {
    const resolve = this.#resolve as (outcome: Outcome) => void
    this.#resolve = undefined
    if (!outcome.failed) {
      if (this.#closed) outcome.body.drop()
      else this.#body = outcome.body
    } else if (outcome.delivery === 'unsent' && this.#host.sent > this.#sentBefore) {
      // The last hop was not sent but an earlier one was, so a retry further out must not take it for harmless.
      outcome = { ...outcome, delivery: this.#host.context.delivery }
    }
    resolve(outcome)
  }

  #misuse(request: Request): Outcome | undefined {
    if (this.#resolve) return failure('EEXCEPTION', 'a negotiator called next while its earlier call was still running')
    if (this.#closed) return failure('EEXCEPTION', 'a negotiator called next after it had finished')
    if (typeof request?.url !== 'string') return failure('EEXCEPTION', 'a negotiator called next without a request')
    return undefined
  }

  #run(negotiator: Negotiator, request: Request): void {
    const inner = new Step(this.#host, this.#index + 1)
    const fail = (error: unknown): void => this.#finish(inner, exception(this.#name(negotiator), error))
    const settle = (value: unknown): void => {
      let outcome: Outcome
      try {
        outcome = toOutcome(value, request)
      } catch (error) {
        return fail(error)
      }
      this.#finish(inner, outcome)
    }
    try {
      Promise.resolve(negotiator(request, (changed) => inner.next(changed), this.#host.context)).then(settle, fail)
    } catch (error) {
      fail(error)
    }
  }

  #finish(inner: Step, outcome: Outcome): void {
    if (outcome.failed) inner.#close()
    else if (outcome.body === inner.#body) inner.#closed = true
    else {
      // A body of the negotiator's own making may go on reading the inner one, and may call `next` for more.
      outcome.body.onEnd(() => inner.#close())
      if ((outcome.body as BodyQueue).open) this.#host.hold(outcome.body)
    }
    this.receive(outcome)
  }

  #close(): void {
    this.#closed = true
    this.#body?.drop()
  }

  #name(negotiator: Negotiator): string {
    return negotiator.name ? `the negotiator ${negotiator.name}` : `negotiator ${this.#index + 1}`
  }
}
