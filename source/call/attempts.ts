import { currentScope, inCurrentScope } from '../common/async-context.js'
import { nextMicrotask, now } from '../common/clock.js'
import { describeError, guarded } from '../common/errors.js'
import type { Outcome } from '../message/reply.js'
import { isRepeatable, isReplayable, normalise, type Request } from '../message/request.js'
import { parseHttpUrl } from '../message/url.js'
import type { Context, HeaderWriter, SettledAttempt } from '../negotiate/negotiator.js'
import type { Receiver, Sender } from '../negotiate/pipeline.js'
import type { Settings } from '../options/settings.js'
import { shown, urlTemplateOf, type Target } from '../options/target.js'
import type { Delivery } from '../report/codes.js'
import { failure, type Failure } from '../report/failure.js'
import type { Attempt, Exchange, OriginKind } from '../transport/exchange.js'
import { Trust, withoutCredentials } from './credentials.js'
import { lateHeaders } from './late-headers.js'
import type { Observer } from './observer.js'

const NONE: readonly never[] = []

/** What a side call knows of the call whose negotiator made it. */
export interface Parent {
  readonly origin: string
  readonly concealed: string[]
  readonly background: boolean
  readonly fresh?: boolean | undefined
  /** For a fork, which has the trust, the header writers and the addresses of its parent. */
  readonly attempts?: Attempts
}

/** The requests that one call hands to the transport, and what became of them. */
export class Attempts implements Sender {
  exchanges: readonly Exchange[] = NONE
  /** The request as the options gave it, before any negotiator. */
  readonly first: Request
  readonly target: Target
  readonly urlTemplate: string | undefined
  readonly #settings: Settings
  readonly #observer: Observer | undefined
  readonly #parent: Parent | undefined
  #trust: Trust | undefined
  #writers: readonly HeaderWriter[] | undefined
  #listeners: Set<(attempt: SettledAttempt) => unknown> | undefined
  #addresses: Map<string, string | undefined> | undefined
  #startedAt = 0
  #over: Failure | undefined

  constructor(first: Request, target: Target, settings: Settings, observer?: Observer, parent?: Parent) {
    this.first = first
    this.target = target
    this.urlTemplate = urlTemplateOf(settings)
    this.#settings = settings
    this.#observer = observer
    this.#parent = parent
    if (!parent?.attempts) return
    this.#trust = parent.attempts.#trust
    this.#writers = parent.attempts.#writers
    this.#addresses = new Map(parent.attempts.#addresses)
  }

  get last(): Exchange | undefined {
    return this.exchanges.length === 0 ? undefined : this.exchanges[this.exchanges.length - 1]
  }

  get sent(): number {
    let count = 0
    for (const { delivery } of this.exchanges) if (delivery !== 'unsent') count++
    return count
  }

  /** The last sending of the caller's own request decides. The GET that follows a 303 is not that request. */
  get delivery(): Delivery {
    let delivery: Delivery = 'unsent'
    for (const exchange of this.exchanges) {
      const own = delivery === 'unsent' || exchange.attempt.request.method === this.first.method
      if (own && exchange.delivery !== 'unsent') delivery = exchange.delivery
    }
    return delivery
  }

  /** The address or the origin that a negotiator chose for the last attempt, in place of the call's own. */
  get replica(): string | undefined {
    const { address, origin = '' } = this.last?.attempt ?? {}
    return address ?? (this.isReplica(origin) ? origin : undefined)
  }

  trust(origin: string | ReadonlySet<string>, headers: readonly string[] | undefined): void {
    ;(this.#trust ??= new Trust()).grant(origin, headers, this.exchanges.length === 0)
  }

  isReplica(origin: string): boolean {
    return this.#trust?.isReplica(origin) === true
  }

  trusts(url: string, header: string): boolean {
    if (url === this.first.url) return true
    const origin = parseHttpUrl(url)?.origin
    return origin === this.target.origin || (origin !== undefined && this.#trust?.allows(origin, header) === true)
  }

  kindOf(origin: string): OriginKind {
    if (origin !== this.target.origin) return this.#trust?.allows(origin) ? 'trusted' : 'foreign'
    return this.#parent && this.#parent.origin !== origin ? 'side' : 'home'
  }

  connectTo(origin: string, address: string | undefined): void {
    ;(this.#addresses ??= new Map()).set(origin, address)
  }

  onSend(writer: HeaderWriter): void {
    if (!this.#writers) this.#writers = [writer]
    else if (!this.#writers.includes(writer)) this.#writers = [...this.#writers, writer]
  }

  onAttempt(listener: (attempt: SettledAttempt) => void): () => void {
    const scoped = inCurrentScope(listener)
    ;(this.#listeners ??= new Set()).add(scoped)
    return () => void this.#listeners?.delete(scoped)
  }

  send(request: Request, receiver: Receiver, context: Context): void {
    let attempt: Attempt
    try {
      attempt = this.#attemptFor(normalise(request), receiver, context)
    } catch (error) {
      return receiver.receive(failure('EREQUEST', describeError(error)))
    }
    this.#start(attempt)
  }

  stop(over: Failure, aborted: boolean): void {
    this.#over = over
    for (const exchange of this.exchanges) {
      if (aborted || exchange.pending) exchange.abort(over)
      else exchange.body?.drop()
    }
  }

  #start(attempt: Attempt): void {
    const exchange = this.#settings.agent.exchange(attempt)
    // A push would make room for sixteen more.
    this.exchanges = this.exchanges === NONE ? [exchange] : [...this.exchanges, exchange]
    if (this.#listeners) this.#startedAt = now()
    this.#observer?.attempt(attempt.request, this.exchanges.length)
    // An observer may have cancelled the call.
    if (exchange.pending) exchange.start()
  }

  #settled(exchange: Exchange, outcome: Outcome, receiver: Receiver): void {
    const { attempt } = exchange
    for (const listener of this.#listeners ?? NONE) {
      const connection = exchange.connectionDetails()
      guarded(listener, { request: attempt.request, outcome, startedAt: this.#startedAt, connection })
    }
    // RFC 9112 section 9.3.1: a server may close a kept connection at the very moment that it is used again.
    const harmless = exchange.stale && (exchange.delivery === 'unsent' || isRepeatable(attempt.request))
    if (harmless && !attempt.fresh && isReplayable(attempt.request)) {
      const resend = (): void => (this.#over ? receiver.receive(this.#over) : this.#start({ ...attempt, fresh: true }))
      return nextMicrotask(() => attempt.scope.runInAsyncScope(resend))
    }
    this.#observer?.settled(exchange, outcome, this.exchanges.indexOf(exchange) + 1)
    receiver.receive(outcome)
  }

  #attemptFor(request: Request, receiver: Receiver, context: Context): Attempt {
    let { origin, path } = this.target
    if (!isReplayable(request)) throw new Error('the payload is a stream that has been read; give body as a function')
    if (request.url !== this.first.url) {
      const url = parseHttpUrl(request.url)
      if (!url) throw new Error(`a negotiator gave "${shown(request.url)}", which is no absolute http or https URL`)
      origin = url.origin
      path = url.pathname + url.search
      request = { ...request, url: origin + path }
      if (this.kindOf(origin) === 'foreign') {
        const allows = (name: string): boolean => this.#trust?.allows(url.origin, name) === true
        request = withoutCredentials(request, this.first, this.#settings.redact, allows)
      }
    }
    const writers = this.#writers
    return {
      request,
      origin,
      path,
      originKind: this.kindOf(origin),
      address: this.#addresses?.get(origin),
      timeouts: this.#settings.timeouts,
      fresh: this.#parent?.fresh === true,
      background: this.#parent?.background === true,
      scope: currentScope(),
      lateHeaders: writers && (() => lateHeaders(writers, request, context)),
      progress: this.#observer?.progress,
      settled: (exchange, outcome) => this.#settled(exchange, outcome, receiver),
    }
  }
}
