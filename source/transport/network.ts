import { BoundedMap } from '../message/bounded-map.js'
import { digest } from '../message/digest.js'
import type { Pool, PoolOwner } from './pool.js'
import { Route, type RouteOptions } from './route.js'
import { TLS_NAMES } from './tls.js'

const MOST_ROUTES = 64
const lookups = new WeakMap<object, number>()
let lookupCount = 0

/** All the connections of a client and of those bound from it. */
export class Network implements PoolOwner {
  readonly #routes = new BoundedMap<string, Route>(MOST_ROUTES)
  readonly #pools = new Set<Pool>()
  readonly #closing = new Set<Promise<void>>()

  /** Equal options share their connections, even when they are written afresh for each call. */
  route(options: RouteOptions): Route {
    if (options.transport || options.dispatcher) return new Route(options, this)
    const key = identify(options)
    let route = this.#routes.get(key)
    if (!route) this.#routes.set(key, (route = new Route(options, this)))
    return route
  }

  opened(pool: Pool): void {
    this.#pools.add(pool)
  }

  emptied(pool: Pool): void {
    this.#pools.delete(pool)
  }

  closing(closed: Promise<void>): void {
    this.#closing.add(closed)
    void closed.then(() => this.#closing.delete(closed))
  }

  async close(): Promise<void> {
    for (const pool of this.#pools) pool.close()
    await Promise.all(this.#closing)
  }
}

function identify({ socketPath, tls, proxy, http2, connections, lookup }: RouteOptions): string {
  if (lookup && !lookups.has(lookup)) lookups.set(lookup, ++lookupCount)
  return JSON.stringify([
    socketPath,
    tls && digest(TLS_NAMES.map((name) => tls[name])),
    proxy?.identity,
    http2 ?? false,
    String(connections),
    lookup && lookups.get(lookup),
  ])
}
