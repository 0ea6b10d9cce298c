import { isIP, type Socket } from 'node:net'
import { performance } from 'node:perf_hooks'
import type { TLSSocket } from 'node:tls'
import type { buildConnector } from 'undici'
import { elapsed } from '../message/time.js'
import type { Certificate, ConnectionDetails } from '../report/events.js'
import { FailureError, failure } from '../report/failure.js'
import type { Timings } from '../report/report.js'
import { describeNetworkError } from './errors.js'
import type { Proxy } from './proxy.js'
import { openTunnel } from './tunnel.js'

/** undici's connector, which returns the socket although its type does not say so. */
export type Connector = (options: buildConnector.Options, callback: buildConnector.Callback) => Socket

/** The way to one origin. */
export interface Path {
  readonly origin: string
  readonly http2: boolean
  readonly socketPath: string | undefined
  readonly servername: string | undefined
  /** The proxy that is handed each request whole. */
  readonly forward: Proxy | undefined
  /** The proxy that is asked for a tunnel. */
  readonly tunnel: Proxy | undefined
  readonly connect: Connector
  readonly connectProxy: Connector
}

/** The making of one socket: timed, and stoppable at any step. */
export class Dial {
  pending = true
  activity = 'connecting'
  socket: Socket | undefined = undefined
  readonly #path: Path
  readonly #sockets: Socket[] = []
  readonly #startedAt = performance.now()
  #resolvedAt = 0
  #connectedAt = 0
  #securedAt = 0
  #closed = false
  #details: Omit<ConnectionDetails, 'reused'> | undefined

  constructor(path: Path) {
    this.#path = path
  }

  start(options: buildConnector.Options, callback: buildConnector.Callback): void {
    const settle = (error: Error | null, socket: Socket | null): void => {
      if (this.#closed) return
      this.pending = false
      if (socket) callback(null, (this.socket = socket))
      else callback(error as Error, null)
    }
    this.#dial(options).then(
      (socket) => settle(null, socket),
      (error: Error) => {
        settle(error, null)
        void this.close()
      },
    )
  }

  async close(): Promise<void> {
    this.#closed = true
    const open = this.#sockets.filter((socket) => !socket.closed)
    await Promise.all(open.map((socket) => new Promise((resolve) => socket.once('close', resolve).destroy())))
  }

  addTimings(timings: Omit<Timings, 'total'>): void {
    if (this.#resolvedAt) timings.dns = elapsed(this.#startedAt, this.#resolvedAt)
    if (this.#connectedAt) timings.connect = elapsed(this.#resolvedAt || this.#startedAt, this.#connectedAt)
    if (this.#securedAt) timings.tls = elapsed(this.#connectedAt, this.#securedAt)
  }

  describe(): Omit<ConnectionDetails, 'reused'> | undefined {
    const socket = this.socket as TLSSocket | undefined
    if (!socket) return undefined
    return (this.#details ??= {
      protocol: socket.alpnProtocol === 'h2' ? 'h2' : 'http/1.1',
      address: socket.remoteAddress,
      port: socket.remotePort,
      certificate: socket.encrypted && !this.#path.forward ? certificateOf(socket) : undefined,
    })
  }

  async #dial(options: buildConnector.Options): Promise<Socket> {
    const { connect, connectProxy, forward, tunnel, servername, http2, origin } = this.#path
    const proxy = forward ?? tunnel
    const target = { ...options, servername: servername ?? options.servername }
    if (!proxy) return this.#open(connect, target)
    let socket: Socket
    try {
      socket = await this.#open(connectProxy, proxy.address)
      if (forward) return socket
      this.activity = 'waiting for the proxy to open a tunnel'
      await openTunnel(socket, proxy, origin)
    } catch (error) {
      if (error instanceof FailureError) throw error
      const { message, transient } = describeNetworkError(error, `the proxy ${proxy.origin}`)
      throw new FailureError(failure('EPROXY', message, { transient }))
    }
    this.#connectedAt = performance.now()
    this.#securedAt = 0
    if (options.protocol === 'https:') return this.#open(connect, { ...target, httpSocket: socket })
    return http2 ? Object.assign(socket, { alpnProtocol: 'h2' }) : socket
  }

  #open(connect: Connector, options: buildConnector.Options): Promise<Socket> {
    const secure = options.protocol === 'https:'
    const named = !options.httpSocket && !this.#path.socketPath && isIP(options.hostname) === 0
    const handshake = 'making the TLS handshake'
    this.activity = options.httpSocket ? handshake : named ? 'looking up the host name' : 'connecting'
    return new Promise((resolve, reject) => {
      if (this.#closed) return
      const socket = connect(options, (error, connected) => {
        if (!error) {
          if (secure) this.#securedAt = performance.now()
          return resolve(connected)
        }
        const path = this.#path.socketPath
        if (path === undefined || this.#connectedAt) return reject(error)
        reject(new FailureError(describeNetworkError(error, `the socket ${path}`)))
      })
      this.#sockets.push(socket)
      if (options.httpSocket) return
      socket.once('lookup', () => {
        this.#resolvedAt = performance.now()
        this.activity = 'connecting'
      })
      socket.prependOnceListener('connect', () => {
        this.#connectedAt = performance.now()
        if (secure) this.activity = handshake
      })
    })
  }
}

function certificateOf(socket: TLSSocket): Certificate | undefined {
  // A resumed session shows no certificate, and a closed socket gives null.
  const { subject, issuer, valid_to: validTo } = socket.getPeerCertificate() ?? {}
  if (!validTo) return undefined
  const name = (party: typeof subject): string => String(party?.CN ?? party?.O ?? '')
  return { subject: name(subject), issuer: name(issuer), validTo: new Date(validTo).toISOString() }
}
