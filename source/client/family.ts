import { Network } from '../transport/network.js'
import type { Call } from './call.js'

/** What a client shares with those bound from it: the connections, the running calls, and being closed. */
export class Family {
  readonly network = new Network()
  readonly #calls = new Set<Call>()
  /** The requests that negotiators make for their own ends. Closing does not wait for them. */
  readonly #sideCalls = new Set<Call>()
  #closed: Promise<void> | undefined
  #onIdle: (() => void) | undefined

  /** False once the client is closed. A running call may still need a token, so a side call gets in until none runs. */
  admit(call: Call): boolean {
    if (this.#closed && !(call.side && this.#calls.size > 0)) return false
    ;(call.side ? this.#sideCalls : this.#calls).add(call)
    return true
  }

  release(call: Call): void {
    ;(call.side ? this.#sideCalls : this.#calls).delete(call)
    if (this.#onIdle && this.#calls.size === 0) this.#onIdle()
  }

  close(): Promise<void> {
    return (this.#closed ??= new Promise<void>((resolve) => {
      if (this.#calls.size === 0) resolve()
      else this.#onIdle = resolve
    }).then(() => {
      for (const call of [...this.#sideCalls]) call.cancel('the client was closed')
      return this.network.close()
    }))
  }

  destroy(): Promise<void> {
    const closed = this.close()
    for (const call of [...this.#calls]) call.cancel('the client was destroyed')
    return closed
  }
}
