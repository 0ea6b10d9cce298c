import { isIP, type LookupFunction } from 'node:net'
import { BoundedMap } from '../common/bounded-map.js'
import { describeError } from '../common/errors.js'
import { failure, type Failure } from '../report/failure.js'
import { CustomExchange, type Transport } from './custom-exchange.js'
import { DispatcherExchange, type DispatcherLike } from './dispatcher-exchange.js'
import type { Attempt, Exchange, OriginKind } from './exchange.js'
import { addressesOf, systemLookup, tolerantLookup } from './lookup.js'
import { transportFor } from './override.js'
import { limitsOf, type ConnectionsOption } from './pool/limits.js'
import { Pool, type PoolListener } from './pool/pool.js'
import { PooledExchange } from './pool/pooled-exchange.js'
import { loadUndici } from './protocol/http1-client.js'
import type { Proxy, ProxyChoice } from './proxy.js'
import { addressOf, serverNameOf } from './socket/address.js'
import { Connector } from './socket/connector.js'
import type { Route } from './socket/dial.js'
import { secureContexts, type TlsOptions } from './tls.js'

/** The connection options, merged and checked. */
export interface ConnectionOptions {
  socketPath?: string
  tls?: TlsOptions
  proxy?: ProxyChoice
  http2?: boolean
  connections?: ConnectionsOption
  lookup?: LookupFunction
  dispatcher?: DispatcherLike
  transport?: Transport
}

/** The addresses of one origin's host name. */
interface Resolver {
  lookup(): Promise<readonly string[]>
  /** Closes the connections to `address` once their calls end. */
  retire(address: string): void
}

const MAX_RESOLVERS = 1000

/** One set of connection options, and the pools opened with those options. */
export class Agent {
  readonly options: ConnectionOptions
  readonly #listener: PoolListener
  readonly #lookup: LookupFunction
  readonly #identified: Connector
  readonly #anonymous: Connector
  readonly #pools = new Map<string, Pool>()
  readonly #resolvers = new BoundedMap<string, Resolver | undefined>(MAX_RESOLVERS)

  constructor(options: ConnectionOptions, listener: PoolListener) {
    this.options = options
    this.#listener = listener
    const { tls } = options
    const lookup = (this.#lookup = options.lookup ? tolerantLookup(options.lookup) : systemLookup)
    const contexts = tls && secureContexts(tls)
    const check = tls?.rejectUnauthorized !== undefined && { rejectUnauthorized: tls.rejectUnauthorized }
    this.#identified = new Connector({ lookup, secureContext: contexts?.identified, ...check })
    this.#anonymous = new Connector({ lookup, secureContext: contexts?.anonymous, ...check })
    // Loading is done here, so that the time does not count against the first call's timeout.
    if (!options.transport && !options.dispatcher) loadUndici()
  }

  exchange(attempt: Attempt): Exchange {
    const { dispatcher, socketPath, tls, http2 } = this.options
    const transport = transportFor(this.options)
    if (transport) return new CustomExchange(attempt, transport)
    if (dispatcher) return new DispatcherExchange(attempt, dispatcher)
    const { origin } = attempt
    // Where no option depends on the kind of origin, all calls to an origin share one pool.
    const kind = socketPath || tls || (http2 && origin.startsWith('http:')) ? attempt.originKind : 'home'
    // The Host header chooses the name in the TLS handshake, as in Node's own client.
    const { host } = attempt.request.headers
    const name = host !== undefined && origin.startsWith('https:') ? serverNameOf(String(host)) : undefined
    const address = attempt.address !== undefined && this.resolver(origin, kind) ? attempt.address : undefined
    const plain = kind === 'home' && name === undefined && address === undefined
    const key = plain ? origin : `${kind} ${origin} ${name} ${address}`
    const pool = this.#pools.get(key) ?? this.#open(key, this.#route(origin, kind, name, address))
    return new PooledExchange(attempt, pool)
  }

  /** Undefined where the client does not itself connect to the addresses of the origin's host name. */
  resolver(origin: string, kind: OriginKind): Resolver | undefined {
    const { dispatcher, socketPath } = this.options
    if (transportFor(this.options) || dispatcher || (socketPath && kind === 'home')) return undefined
    return this.#resolvers.obtain(origin, this.#makeResolver)
  }

  readonly #makeResolver = (origin: string): Resolver | undefined => {
    const { hostname } = addressOf(new URL(origin))
    const { proxy, problem } = this.#proxyFor(origin)
    if (proxy || problem || isIP(hostname) !== 0) return undefined
    return {
      lookup: () => addressesOf(hostname, this.#lookup),
      retire: (address) => {
        for (const [key, pool] of this.#pools) {
          if (pool.route.origin !== origin || pool.route.address !== address) continue
          this.#pools.delete(key)
          pool.retire()
        }
      },
    }
  }

  #open(key: string, route: Route): Pool {
    const pool = new Pool(route, limitsOf(this.options.connections), {
      onOpen: () => {
        if (!pool.retired) this.#pools.set(key, pool)
        this.#listener.onOpen(pool)
      },
      onEmpty: () => {
        if (this.#pools.get(key) === pool) this.#pools.delete(key)
        this.#listener.onEmpty(pool)
      },
      onClosing: (closed) => this.#listener.onClosing(closed),
    })
    return pool
  }

  /** Only the home origin uses the socket path. A foreign origin gets no server name and no client certificate. */
  #route(origin: string, kind: OriginKind, name: string | undefined, address: string | undefined): Route {
    const secure = origin.startsWith('https:')
    const sameService = kind === 'home' || kind === 'trusted'
    // Cleartext HTTP/2 needs prior knowledge, which the user has given only for the service that is called.
    const http2 = this.options.http2 === true && (secure || sameService)
    const socketPath = kind === 'home' ? this.options.socketPath : undefined
    const { proxy, problem } = socketPath ? {} : this.#proxyFor(origin)
    // Proxies commonly refuse a tunnel to port 80, so plain HTTP/1.1 is forwarded.
    const tunnelled = http2 || secure
    return {
      origin,
      http2,
      socketPath,
      address,
      servername: (sameService ? this.options.tls?.servername : undefined) ?? name,
      forward: tunnelled ? undefined : proxy,
      tunnel: tunnelled ? proxy : undefined,
      problem,
      connector: kind === 'foreign' ? this.#anonymous : this.#identified,
      proxyConnector: this.#anonymous,
    }
  }

  #proxyFor(origin: string): { proxy?: Proxy; problem?: Failure } {
    try {
      return { proxy: this.options.proxy?.proxyFor(new URL(origin)) }
    } catch (error) {
      return { problem: failure('EPROXY', describeError(error), { transient: false }) }
    }
  }
}
