import { setTimeout as sleep } from 'node:timers/promises'
import { Files } from './input/files.js'
import { Writer } from './output/writer.js'
import { Secrets } from './secrets.js'

/** What all parts of one run of the command share. */
export class Session {
  readonly #stop = new AbortController()
  /** Aborts on Ctrl-C, on SIGTERM, and when nobody reads the output any more. */
  readonly signal: AbortSignal = this.#stop.signal
  readonly secrets = new Secrets()
  readonly files = new Files(this.signal)
  readonly out = new Writer(process.stdout)
  readonly errors = new Writer(process.stderr)

  stop(reason: string): void {
    this.#stop.abort(reason)
  }

  /** False if the run was stopped. */
  pause(milliseconds: number): Promise<boolean> {
    return sleep(Math.max(0, milliseconds), true, { signal: this.signal }).catch(() => false)
  }
}
