import { isIP, type Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import { elapsed, now } from '../../common/clock.js'
import type { ConnectionDetails } from '../../report/events.js'
import { FailureError, failure, type Failure } from '../../report/failure.js'
import type { Timings } from '../../report/report.js'
import { describeNetworkError } from '../errors.js'
import type { Proxy } from '../proxy.js'
import { addressOf } from './address.js'
import type { Certificates, Connector, Endpoint } from './connector.js'
import { isOutOfDescriptors, refuseDescriptorsFrom } from './descriptors.js'
import { openTunnel } from './tunnel.js'

/** How to reach one origin. */
export interface Route {
  readonly origin: string
  readonly http2: boolean
  readonly socketPath: string | undefined
  /** The IP address to connect to, in place of those of the origin's host name. */
  readonly address: string | undefined
  readonly servername: string | undefined
  /** The proxy that is handed each request whole. */
  readonly forward: Proxy | undefined
  /** The proxy that is asked for a tunnel. */
  readonly tunnel: Proxy | undefined
  /** Why the origin cannot be reached at all. */
  readonly problem: Failure | undefined
  readonly connector: Connector
  readonly proxyConnector: Connector
}

type Details = Omit<ConnectionDetails, 'reused'>

/** Opens one socket. Each step is timed, and can be stopped. */
export class Dial {
  activity = 'connecting'
  socket: Socket | undefined = undefined
  /** The dial failed for want of a file descriptor. */
  outOfDescriptors = false
  readonly #route: Route
  readonly #firstReserved: number
  readonly #sockets: Socket[] = []
  readonly #startedAt = now()
  #resolvedAt = 0
  #connectedAt = 0
  #securedAt = 0
  #opened: Promise<Socket> | undefined
  #reject: ((error: Error) => void) | undefined
  #closed = false
  #referenced = true
  #details: Details | undefined

  /** A socket whose descriptor has the number `firstReserved` or higher is given up. */
  constructor(route: Route, firstReserved: number) {
    this.#route = route
    this.#firstReserved = firstReserved
  }

  get multiplexed(): boolean {
    return this.#speaksHttp2(this.socket)
  }

  get #secure(): boolean {
    return this.#route.origin.startsWith('https:')
  }

  /** Starts the dial, unless it has started. */
  open(): Promise<Socket> {
    return (this.#opened ??= new Promise((resolve, reject) => {
      this.#reject = reject
      this.#dial().then((socket) => resolve((this.socket = socket)), reject)
    }))
  }

  /** A dial that is still running fails with `reason`. */
  async close(reason: Error): Promise<void> {
    this.#closed = true
    this.#reject?.(reason)
    const open = this.#sockets.filter((socket) => !socket.closed)
    await Promise.all(open.map((socket) => new Promise((resolve) => socket.once('close', resolve).destroy())))
  }

  /** Sets whether the socket keeps the process alive. */
  reference(referenced: boolean): void {
    this.#referenced = referenced
    for (const socket of this.#sockets) if (!socket.destroyed) socket[referenced ? 'ref' : 'unref']()
  }

  addTimings(timings: Omit<Timings, 'total'>): void {
    if (this.#resolvedAt) timings.dns = elapsed(this.#startedAt, this.#resolvedAt)
    if (this.#connectedAt) timings.connect = elapsed(this.#resolvedAt || this.#startedAt, this.#connectedAt)
    if (this.#securedAt) timings.tls = elapsed(this.#connectedAt, this.#securedAt)
  }

  describe(): Details | undefined {
    return (this.#details ??= this.socket && this.#describe(this.socket, { certificate: undefined }))
  }

  #describe(socket: Socket, certificates: Certificates): Details {
    const protocol = this.#speaksHttp2(socket) ? 'h2' : 'http/1.1'
    return { protocol, address: socket.remoteAddress, port: socket.remotePort, ...certificates }
  }

  /** Over cleartext nothing is negotiated, and HTTP/2 is assumed (RFC 9113 section 3.3). */
  #speaksHttp2(socket: Socket | undefined): boolean {
    return this.#route.http2 && (!this.#secure || (socket as TLSSocket | undefined)?.alpnProtocol === 'h2')
  }

  async #dial(): Promise<Socket> {
    const { connector, proxyConnector, forward, tunnel, problem, origin, address, ...route } = this.#route
    if (problem) throw new FailureError(problem)
    const proxy = forward ?? tunnel
    const target: Endpoint = {
      ...addressOf(new URL(origin)),
      ...(address !== undefined && { hostname: address }),
      servername: route.servername,
      socketPath: route.socketPath,
      http2: route.http2,
      http1Only: !route.http2,
      onHandshake: (socket, certificates) => (this.#details = this.#describe(socket, certificates)),
    }
    if (!proxy) return this.#connect(connector, target)
    let socket: Socket
    try {
      socket = await this.#connect(proxyConnector, proxy.address)
      if (forward) return socket
      this.activity = 'waiting for the proxy to open a tunnel'
      await openTunnel(socket, proxy, origin)
    } catch (error) {
      if (error instanceof FailureError) throw error
      const { message, transient } = describeNetworkError(error, `the proxy ${proxy.origin}`)
      throw new FailureError(failure('EPROXY', message, { transient }))
    }
    this.#connectedAt = now()
    this.#securedAt = 0
    return this.#secure ? this.#connect(connector, { ...target, tunnel: socket }) : socket
  }

  async #connect(connector: Connector, endpoint: Endpoint, again = true): Promise<Socket> {
    try {
      return await this.#openSocket(connector, endpoint)
    } catch (error) {
      this.outOfDescriptors = isOutOfDescriptors(error, this.#startedAt)
      // Node gives each address but the last 250 ms. After a blocked event loop, Node drops even one that has connected.
      const tries = (error as { errors?: NodeJS.ErrnoException[] }).errors
      if (again && tries?.some(({ code }) => code === 'ETIMEDOUT')) return this.#connect(connector, endpoint, false)
      if (endpoint.socketPath === undefined || this.#connectedAt) throw error
      throw new FailureError(describeNetworkError(error, `the socket ${endpoint.socketPath}`))
    }
  }

  #openSocket(connector: Connector, endpoint: Endpoint): Promise<Socket> {
    const secure = endpoint.protocol === 'https:'
    const named = !endpoint.socketPath && isIP(endpoint.hostname) === 0
    const handshake = 'making the TLS handshake'
    this.activity = endpoint.tunnel ? handshake : named ? 'looking up the host name' : 'connecting'
    return new Promise((resolve, reject) => {
      if (this.#closed) return
      const socket = connector.connect(endpoint).on('error', reject)
      this.#sockets.push(socket)
      if (!this.#referenced) socket.unref()
      socket.once(secure ? 'secureConnect' : 'connect', () => {
        if (secure) this.#securedAt = now()
        resolve(socket)
      })
      if (endpoint.tunnel) return
      refuseDescriptorsFrom(this.#firstReserved, socket)
      socket.once('lookup', () => {
        this.#resolvedAt = now()
        this.activity = 'connecting'
      })
      socket.prependOnceListener('connect', () => {
        this.#connectedAt = now()
        if (secure) this.activity = handshake
        // Node makes a new handle for each address that it tries, and a new handle keeps the process alive.
        if (!this.#referenced) socket.unref()
      })
    })
  }
}
