import { Client, type buildConnector, type Dispatcher } from 'undici'
import type { Failure } from '../report/failure.js'
import { Dial, type Path } from './dial.js'

/** An exchange, as a pool and its connections see it. */
export interface Tenant {
  /** It shares a connection with no other exchange. */
  readonly exclusive: boolean
  use(connection: Connection): void
  /** The connection that it was given has to be made first. */
  dialing(dial: Dial): void
  abort(reason: Failure): void
}

export interface Owner {
  readonly path: Path
  /** The connection has room again, or has learned its protocol. */
  vacated(connection: Connection): void
  closed(connection: Connection): void
}

/** What an HTTP/2 server should allow at the least (RFC 9113 section 6.5.2). */
const MOST_STREAMS = 100
const ignore = (): void => {}

/** One socket at a time, spoken to by an undici Client. */
export class Connection {
  dial: Dial | undefined = undefined
  multiplexed = false
  readonly tenants: Tenant[] = []
  readonly #owner: Owner
  readonly #client: Client
  #closing: Promise<void> | undefined

  constructor(owner: Owner) {
    this.#owner = owner
    const { origin, forward, http2 } = owner.path
    this.#client = new Client(forward?.origin ?? origin, {
      connect: (options, callback) => this.#connect(options, callback),
      allowH2: http2,
      headersTimeout: 0,
      bodyTimeout: 0,
    })
    this.#client.on('disconnect', () => {
      if (this.tenants.length === 0) void this.close()
    })
  }

  get closed(): boolean {
    return this.#closing !== undefined
  }

  get connecting(): boolean {
    return this.dial?.pending ?? true
  }

  /** Another exchange can run beside those that it has. */
  get hasRoom(): boolean {
    return this.multiplexed && this.tenants.length < MOST_STREAMS && !this.tenants[0]?.exclusive
  }

  lease(tenant: Tenant): void {
    this.tenants.push(tenant)
    if (this.dial?.pending) tenant.dialing(this.dial)
    tenant.use(this)
  }

  dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): void {
    this.#client.dispatch(options, handler)
  }

  release(tenant: Tenant, broken: boolean): void {
    const { tenants } = this
    const last = tenants.pop() as Tenant
    if (last !== tenant) tenants[tenants.indexOf(tenant)] = last
    // undici would go on connecting for a request that nobody wants any more.
    if (broken || (tenants.length === 0 && (this.connecting || this.dial?.socket?.destroyed !== false)))
      void this.close()
    else if (!this.closed) this.#owner.vacated(this)
  }

  close(): Promise<void> {
    if (this.#closing) return this.#closing
    // Not at once: this may run inside a callback of the very client that is to go.
    this.#closing = Promise.resolve().then(async () => {
      const destroyed = this.#client.destroy().catch(ignore)
      await Promise.all([this.dial?.close(), destroyed])
    })
    // A socket that is closed now cannot carry the end of a request that was given up.
    if (this.multiplexed) this.dial?.socket?.destroy()
    this.#owner.closed(this)
    return this.#closing
  }

  #connect(options: buildConnector.Options, callback: buildConnector.Callback): void {
    // Only requests that were given up are left in the client.
    if (this.closed || this.tenants.length === 0) return void this.close()
    const dial = (this.dial = new Dial(this.#owner.path))
    for (const tenant of this.tenants) tenant.dialing(dial)
    dial.start(options, (error, socket) => {
      if (error) return callback(error, null)
      this.multiplexed = (socket as { alpnProtocol?: unknown }).alpnProtocol === 'h2'
      if (this.#owner.path.http2) this.#client.pipelining = this.multiplexed ? MOST_STREAMS : 1
      callback(null, socket)
      if (this.#owner.path.http2 && !this.closed && this.tenants.length > 0) this.#owner.vacated(this)
    })
  }
}
