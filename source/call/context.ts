import { ignore } from '../common/errors.js'
import type { Reply } from '../message/reply.js'
import type { Request } from '../message/request.js'
import type {
  Context,
  HeaderWriter,
  Negotiator,
  Resolver,
  SettledAttempt,
  SideCall,
  SideRequest,
} from '../negotiate/negotiator.js'
import type { Pipeline } from '../negotiate/pipeline.js'
import type { Settings } from '../options/settings.js'
import { willBuffer } from '../parse/read.js'
import type { Delivery } from '../report/codes.js'
import type { EventDetails } from '../report/events.js'
import type { Failure } from '../report/failure.js'
import { isSecretHeader } from '../report/mask.js'
import type { Report } from '../report/report.js'
import type { Attempts, Parent } from './attempts.js'
import { secretsIn, secretsOf } from './call-secrets.js'
import { connectionKey } from './connection-key.js'
import type { Abortable, Lifetime } from './lifetime.js'
import type { Observer } from './observer.js'
import { forkSettings, sideSettings } from './side-call.js'

/** What only the call itself can do for a negotiator. */
export interface CallControl {
  readonly clientKey: object
  cancel(reason?: string): void
  /** Starts a side call on the same client. */
  spawn(settings: Settings, deliver: (report: Report) => void, parent: Parent): Abortable
}

/** A call as its negotiators see it. Each member passes on to the part of the call that owns the state. */
export class CallContext implements Context {
  /** The secrets that negotiators have named. A side call shares its parent's list. */
  concealed: string[] | undefined
  readonly #call: CallControl
  readonly #settings: Settings
  readonly #lifetime: Lifetime
  readonly #pipeline: Pipeline
  readonly #attempts: Attempts
  readonly #observer: Observer | undefined
  #controller: AbortController | undefined

  constructor(
    call: CallControl,
    settings: Settings,
    lifetime: Lifetime,
    pipeline: Pipeline,
    attempts: Attempts,
    observer: Observer | undefined,
    parent: Parent | undefined,
  ) {
    this.concealed = parent?.concealed
    this.#call = call
    this.#settings = settings
    this.#lifetime = lifetime
    this.#pipeline = pipeline
    this.#attempts = attempts
    this.#observer = observer
  }

  get origin(): string {
    return this.#attempts.target.origin
  }

  get baseOrigin(): string | undefined {
    return this.#settings.baseOrigin
  }

  get client(): object {
    return this.#call.clientKey
  }

  get urlTemplate(): string | undefined {
    return this.#attempts.urlTemplate
  }

  get timeout(): number {
    return this.#settings.timeouts.total || Infinity
  }

  get inheritedTimeout(): number {
    return this.#lifetime.inheritedTimeout
  }

  get attempts(): number {
    return this.#attempts.exchanges.length
  }

  get delivery(): Delivery {
    return this.#attempts.delivery
  }

  get limit(): number {
    return this.#settings.limit
  }

  get streams(): boolean {
    return this.#settings.rules.streams
  }

  get observed(): boolean {
    return this.#observer !== undefined
  }

  get aborted(): Failure | undefined {
    return this.#lifetime.aborted
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      const controller = (this.#controller = new AbortController())
      this.onEnd(() => controller.abort())
    }
    return this.#controller.signal
  }

  remaining(): number {
    return this.#lifetime.remaining()
  }

  sleep(milliseconds: number, what = 'a pause to end'): Promise<Failure | undefined> {
    return this.#lifetime.sleep(milliseconds, what)
  }

  wait<Value>(promise: PromiseLike<Value>, what?: string): Promise<{ failed: false; value: Value } | Failure> {
    return this.#lifetime.wait(promise, what)
  }

  onEnd(listener: () => void): () => void {
    return this.#lifetime.onEnd(listener)
  }

  cancel(reason?: string): void {
    this.#call.cancel(reason)
  }

  buffers(reply: Reply): boolean {
    return willBuffer(reply, this.#attempts.first.method, this.#settings)
  }

  trusts(url: string, header = 'authorization'): boolean {
    return this.#attempts.trusts(url, header)
  }

  trust(origin: string | ReadonlySet<string>, headers?: readonly string[]): void {
    this.#attempts.trust(origin, headers)
  }

  connectionKey(url: string): string {
    return connectionKey(this.#settings.agent, new URL(url).origin === this.origin, this.trusts(url))
  }

  postpone(listed: Negotiator, step: Negotiator): boolean {
    return this.#pipeline.postpone(listed, step)
  }

  isSecret(header: string): boolean {
    return isSecretHeader(header.toLowerCase(), this.#settings.redact)
  }

  conceal(secret: string | Request | Reply): void {
    const isMessage = typeof secret === 'object' && secret?.headers
    ;(this.concealed ??= []).push(...(isMessage ? secretsIn(secret, this.#settings.redact) : [String(secret)]))
  }

  mask(text: string): string {
    return secretsOf(this.#settings, this.#attempts, this.concealed).text(text)
  }

  emit(event: EventDetails): void {
    this.#observer?.emit(event)
  }

  onSend(writer: HeaderWriter): void {
    this.#attempts.onSend(writer)
  }

  onAttempt(listener: (attempt: SettledAttempt) => void): () => void {
    return this.#attempts.onAttempt(listener)
  }

  resolver(origin: string): Resolver | undefined {
    return this.#settings.agent.resolver(origin, this.#attempts.kindOf(origin))
  }

  connectTo(origin: string, address: string | undefined): void {
    this.#attempts.connectTo(origin, address)
  }

  fork(request: Request, negotiator: Negotiator, after: Negotiator): void {
    const list = this.#pipeline.negotiators
    const inner = list.includes(after) ? list.slice(list.indexOf(after) + 1) : []
    const first: Negotiator = (_request, next, context) => negotiator(request, next, context)
    const parent = {
      origin: this.origin,
      concealed: (this.concealed ??= []),
      background: true,
      attempts: this.#attempts,
    }
    this.#call.spawn(forkSettings(this.#settings, [first, ...inner]), ignore, parent)
  }

  fetch(request: SideRequest): SideCall {
    const settings = sideSettings(request, this.#settings)
    const { background = false, fresh } = request
    const parent = { origin: this.origin, concealed: (this.concealed ??= []), background, fresh }
    let call: Abortable
    const reported = new Promise<Report>((resolve) => (call = this.#call.spawn(settings, resolve, parent)))
    return Object.assign(reported as Promise<Report<string>>, { cancel: () => call.cancel() })
  }
}
