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
  /** What `next` last gave. */
  #pending: Promise<Outcome> | undefined
  #running = false
  #resolve: ((outcome: Outcome) => void) | undefined
  /** The step whose negotiator returned this one's promise as its own. */
  #outer: Step | undefined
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
    this.#running = true
    const { negotiators } = host
    if (this.#index < negotiators.length)
      return (this.#pending = this.#run(negotiators[this.#index] as Negotiator, request))
    const pending = (this.#pending = new Promise<Outcome>((resolve) => (this.#resolve = resolve)))
    host.send(request, this)
    return pending
  }

  receive(outcome: Outcome): void {
    this.#resolve?.(this.#take(outcome))
  }

  #misuse(request: Request): Outcome | undefined {
    if (this.#running) return failure('EEXCEPTION', 'a negotiator called next while its earlier call was still running')
    if (this.#closed) return failure('EEXCEPTION', 'a negotiator called next after it had finished')
    if (request?.url === undefined) return failure('EEXCEPTION', 'a negotiator called next without a request')
    if (typeof request.url !== 'string')
      return failure('EEXCEPTION', 'a negotiator gave a request whose url is no string')
    // A copy of a Headers or a Map is empty, and the request would go out bare.
    if ((request.headers as Partial<Iterable<unknown>> | undefined)?.[Symbol.iterator] !== undefined) {
      return failure('EEXCEPTION', 'a negotiator gave a request whose headers are no plain object')
    }
    return undefined
  }

  #run(negotiator: Negotiator, request: Request): Promise<Outcome> {
    const inner = new Step(this.#host, this.#index + 1)
    let result: unknown
    try {
      result = negotiator(request, inner.next.bind(inner), this.#host.context)
    } catch (error) {
      result = Promise.reject(error)
    }
    // A negotiator that only changes the request costs no promise.
    if (inner.#running && result === inner.#pending) {
      inner.#outer = this
      return result as Promise<Outcome>
    }
    return Promise.resolve(result).then(
      (value) => this.#finish(inner, this.#check(value, request)),
      (error) => this.#finish(inner, this.#thrown(error)),
    )
  }

  #check(value: unknown, request: Request): Outcome {
    try {
      return toOutcome(value, request)
    } catch (error) {
      return this.#thrown(error)
    }
  }

  #finish(inner: Step, outcome: Outcome): Outcome {
    if (outcome.failed) inner.#close()
    else if (outcome.body === inner.#body) inner.#closed = true
    else {
      // A body of the negotiator's own making may go on reading the inner one, and may call `next` for more.
      outcome.body.onEnd(() => inner.#close())
      if ((outcome.body as BodyQueue).open) this.#host.hold(outcome.body)
    }
    return this.#take(outcome)
  }

  /** Gives what this step's promise is to settle with. */
  #take(outcome: Outcome): Outcome {
    this.#running = false
    if (!outcome.failed) {
      if (this.#closed) outcome.body.drop()
      else this.#body = outcome.body
    } else if (outcome.delivery === 'unsent' && this.#host.sent > this.#sentBefore) {
      // The last hop was not sent but an earlier one was, so a retry further out must not take it for harmless.
      outcome = { ...outcome, delivery: this.#host.context.delivery }
    }
    return this.#outer ? this.#outer.#finish(this, outcome) : outcome
  }

  #close(): void {
    this.#closed = true
    this.#body?.drop()
  }

  #thrown(error: unknown): Outcome {
    const { name } = this.#host.negotiators[this.#index] as Negotiator
    return exception(name ? `the negotiator ${name}` : `negotiator ${this.#index + 1}`, error)
  }
}
