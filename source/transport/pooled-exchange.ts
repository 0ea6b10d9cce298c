import type { Dispatcher } from 'undici'
import { isStreamed } from '../message/request.js'
import type { ConnectionDetails } from '../report/events.js'
import { failure } from '../report/failure.js'
import type { ResponseHeaders, Timings } from '../report/report.js'
import type { Connection, Tenant } from './connection.js'
import type { Dial } from './dial.js'
import type { Order } from './exchange.js'
import type { Pool } from './pool.js'
import { SLICE_SIZE } from './upload.js'
import { UndiciExchange } from './undici-exchange.js'

const CONNECT_TIMEOUT = 10_000
const PAYLOAD_METHODS = ['POST', 'PUT', 'PATCH']

/** An exchange on one of the client's own connections. */
export class PooledExchange extends UndiciExchange implements Tenant {
  readonly exclusive: boolean
  readonly #pool: Pool
  #connection: Connection | undefined
  /** The making of the connection, if this exchange waited for it. */
  #dial: Dial | undefined

  constructor(order: Order, pool: Pool) {
    super(order)
    this.#pool = pool
    const { body, method } = order.request
    // undici holds a streamed payload back until its HTTP/2 session is idle, so one gets a connection to itself. It
    // sends bytes over HTTP/2 only for the methods that expect some; for the others they go as a stream.
    this.exclusive =
      pool.path.http2 &&
      body !== null &&
      (isStreamed(body) || !PAYLOAD_METHODS.includes(method) || (!!order.progress && body.length > SLICE_SIZE))
  }

  start(): void {
    this.phase = 'waiting for a free connection'
    this.#pool.acquire(this, this.order.fresh)
  }

  use(connection: Connection): void {
    this.#connection = connection
    this.phase = 'connecting'
    const options = this.dispatchOptions(this.exclusive)
    const { forward, http2 } = this.#pool.path
    if (forward) {
      options.path = this.order.origin + options.path
      options.headers = { host: new URL(this.order.origin).host, ...options.headers, ...forward.headers }
    }
    // Otherwise undici sends one POST at a time over HTTP/2. `onConnect` stops the replay that this also allows.
    if (http2) options.idempotent = true
    connection.dispatch(options, this as Dispatcher.DispatchHandler)
  }

  dialing(dial: Dial): void {
    if (this.delivery !== 'unsent') return
    this.#dial = dial
    this.arm('connect', this.order.timeouts.connect ?? CONNECT_TIMEOUT)
  }

  override get activity(): string {
    return this.phase === 'connecting' && this.#dial ? this.#dial.activity : this.phase
  }

  override addTimings(timings: Omit<Timings, 'total'>): void {
    this.#dial?.addTimings(timings)
    super.addTimings(timings)
  }

  override connectionDetails(): ConnectionDetails | undefined {
    const details = this.#connection?.dial?.describe()
    return details && { reused: !this.#dial, ...details }
  }

  protected override answer(status: number, message: string, headers: ResponseHeaders, resume: () => unknown): void {
    const { forward } = this.#pool.path
    if (status !== 407 || !forward) return super.answer(status, message, headers, resume)
    this.delivery = 'unsent'
    this.abort(failure('EPROXY', `the proxy ${forward.origin} wants other credentials (407 ${message})`))
  }

  protected get multiplexed(): boolean {
    return this.#connection?.multiplexed === true
  }

  protected onStart(): void {}

  protected onDone(broken: boolean): void {
    if (!this.#connection) return this.#pool.withdraw(this)
    // Closing only the stream of a broken HTTP/2 upload would show the server a clean end of half a payload.
    this.#connection.release(this, broken && (this.exclusive || !this.multiplexed) && this.startedAt !== 0)
  }

  protected isReused(): boolean {
    return this.#dial === undefined
  }

  /** undici takes a reset for the end of a body that has no length and no chunks. */
  protected override doubt(headers: ResponseHeaders): string | undefined {
    if (headers['content-length'] !== undefined || this.multiplexed) return undefined
    if (/chunked$/i.test(headers['transfer-encoding'] ?? '')) return undefined
    return this.#connection?.dial?.socket?.errored ? 'the connection was reset' : undefined
  }
}
