import { BoundedMap } from '../common/bounded-map.js'
import { digest } from '../common/digest.js'
import { Agent, type ConnectionOptions } from './agent.js'
import { limitsOf } from './pool/limits.js'
import type { Pool, PoolListener } from './pool/pool.js'
import { TLS_NAMES } from './tls.js'

const MAX_AGENTS = 64
const lookups = new WeakMap<object, number>()
let lookupCount = 0

/** All the connections of a client and of the clients bound from it. */
export class Network implements PoolListener {
  readonly #agents = new BoundedMap<string, Agent>(MAX_AGENTS)
  readonly #pools = new Set<Pool>()
  readonly #closing = new Set<Promise<void>>()

  /** Equal options share their connections, even when the options are written afresh for each call. */
  agent(options: ConnectionOptions): Agent {
    if (options.transport || options.dispatcher) return new Agent(options, this)
    return this.#agents.obtain(identify(options), () => new Agent(options, this))
  }

  onOpen(pool: Pool): void {
    this.#pools.add(pool)
  }

  onEmpty(pool: Pool): void {
    this.#pools.delete(pool)
  }

  onClosing(closed: Promise<void>): void {
    this.#closing.add(closed)
    void closed.then(() => this.#closing.delete(closed))
  }

  async close(): Promise<void> {
    for (const pool of this.#pools) pool.close()
    await Promise.all(this.#closing)
  }
}

function identify({ socketPath, tls, proxy, http2, connections, lookup }: ConnectionOptions): string {
  if (lookup && !lookups.has(lookup)) lookups.set(lookup, ++lookupCount)
  return JSON.stringify([
    socketPath,
    tls && digest(TLS_NAMES.map((name) => tls[name])),
    proxy?.identity,
    http2 ?? false,
    Object.values(limitsOf(connections)).join(),
    lookup && lookups.get(lookup),
  ])
}
