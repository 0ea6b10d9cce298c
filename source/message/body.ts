import { inCurrentScope } from '../common/async-context.js'
import { NO_BYTES, unpooled } from '../common/bytes.js'
import { restartTimer, startTimeout, stopTimer, type Timer } from '../common/clock.js'
import { describeError, guarded } from '../common/errors.js'
import { FailureError, failure, type Failure } from '../report/failure.js'
import { tooLarge } from '../report/parse-error.js'
import { SourceReader, type ChunkSource } from './source.js'

/** The bytes of a reply as they arrive, still compressed. Iterating takes them, and throws a `FailureError`. */
export interface Body extends AsyncIterable<Buffer> {
  /** Every byte has arrived. */
  readonly complete: boolean
  /**
   * Waits for all the bytes and leaves them in place, so that the reply can still be passed on. Past `limit` the
   * result is an `ETOOLARGE` failure, and the body can still be read.
   */
  read(limit: number): Promise<Buffer | Failure>
  /** Calls `listener` once, when the body has arrived, failed or been dropped; at once if the body has ended. */
  onEnd(listener: (failure: Failure | undefined) => void): void
  /** Gives the body up now. The pipeline does this by itself for a reply that is not passed on. */
  drop(): void
}

/** Where the bytes come from. */
export interface Supplier {
  resume(): void
  /** No reader wants the rest of the body. */
  discard(): void
  /** Stop at once. */
  interrupt(): void
}

/** Unread bytes at which the supplier is paused. */
const HIGH_WATER_MARK = 64 * 1024
/** Each chunk costs a hundred bytes of heap, and a server may send one for every byte. */
const MOST_LOOSE_CHUNKS = 1024
const DROPPED = failure('EEXCEPTION', 'the body was read after its reply had been dropped')

export class BodyQueue implements Body {
  complete = false
  /** Unread bytes. */
  size = 0
  failure: Failure | undefined = undefined
  #chunks: Buffer[] = []
  #pushed = 0
  #supplier: Supplier | undefined
  #paused = false
  #wanted = HIGH_WATER_MARK
  #change: Promise<void> | undefined
  #wake: (() => void) | undefined
  #wakeAtSize = 0
  #listeners: ((failure: Failure | undefined) => void)[] | undefined
  #idle: { delay: number; timer: Timer | undefined } | undefined

  constructor(supplier?: Supplier) {
    this.#supplier = supplier
  }

  static of(bytes: Buffer): BodyQueue {
    const body = new BodyQueue()
    body.push(bytes)
    body.end()
    return body
  }

  /** Reads `source` only as the body is read. */
  static from(source: ChunkSource): BodyQueue {
    const reader = new SourceReader(source)
    // The source runs in the async context of the code that made it, whichever socket or timer wants a chunk.
    const release = inCurrentScope(() => reader.return())
    const pump = async (): Promise<void> => {
      try {
        for (let result = await reader.next(); !result.done; result = await reader.next()) {
          if (!body.push(result.value)) return
        }
        body.end()
      } catch (error) {
        body.fail(error instanceof FailureError ? error.failure : cutOff(describeError(error)))
        release()
      }
    }
    const body: BodyQueue = new BodyQueue({ resume: inCurrentScope(pump), discard: release, interrupt: release })
    body.#paused = true
    return body
  }

  get open(): boolean {
    return !this.complete && this.failure === undefined
  }

  /** A reader is waiting for bytes. */
  get awaited(): boolean {
    return this.#wake !== undefined
  }

  /** Returns false to ask the supplier to wait for `resume`. */
  push(chunk: Buffer): boolean {
    if (!this.open) return false
    if (chunk.length === 0) return true
    // An array that is made with its item has room for that item, and not for seventeen.
    if (this.#chunks.length === 0) this.#chunks = [chunk]
    else this.#chunks.push(chunk)
    if (++this.#pushed % MOST_LOOSE_CHUNKS === 0)
      this.#chunks.push(Buffer.concat(this.#chunks.splice(-MOST_LOOSE_CHUNKS)))
    this.size += chunk.length
    if (this.size > this.#wakeAtSize) this.#notify()
    this.#paused = this.size > this.#wanted
    this.#watch()
    return !this.#paused
  }

  end(): void {
    if (!this.open) return
    this.complete = true
    this.#close(undefined)
  }

  /** The bytes so far can still be read; the failure comes after them. */
  fail(reason: Failure): void {
    if (!this.open) return
    this.failure = reason
    this.#close(reason)
  }

  /** Fails, and stops the supplier. */
  abort(reason: Failure): void {
    const supplier = this.#supplier
    this.fail(reason)
    supplier?.interrupt()
  }

  drop(): void {
    if (!this.open) return
    const supplier = this.#supplier
    this.failure = DROPPED
    this.#chunks = []
    this.size = 0
    this.#close(undefined)
    supplier?.discard()
  }

  onEnd(listener: (failure: Failure | undefined) => void): void {
    if (this.open) (this.#listeners ??= []).push(inCurrentScope(listener))
    else listener(this.failure === DROPPED ? undefined : this.failure)
  }

  /** Fails the body when the supplier sends nothing for `delay` ms. The time that a slow reader takes does not count. */
  guard(delay: number): void {
    if (delay <= 0 || this.#idle || !this.open) return
    this.#idle = { delay, timer: undefined }
    this.#watch()
  }

  /** The unread bytes, left in place. They may lie in Buffer's pool. */
  peek(): Buffer {
    if (this.#chunks.length > 1) this.#chunks = [Buffer.concat(this.#chunks, this.size)]
    return this.#chunks[0] ?? NO_BYTES
  }

  /** The first few unread bytes, without joining all the others. */
  start(): Buffer {
    return Buffer.concat(this.#chunks, Math.min(this.size, HIGH_WATER_MARK))
  }

  async read(limit: number): Promise<Buffer | Failure> {
    await this.fill(limit)
    return this.size > limit
      ? failure('ETOOLARGE', tooLarge('the body', limit).message)
      : (this.failure ?? unpooled(this.peek()))
  }

  /** Waits until more than `size` bytes are unread, or no more will come. */
  async fill(size: number): Promise<void> {
    this.#wanted = Math.max(size, HIGH_WATER_MARK)
    while (this.open && this.size <= size) await this.#changed(size)
    this.#wanted = HIGH_WATER_MARK
  }

  /** Takes the next bytes: null at the end, or the failure. */
  async take(): Promise<Buffer | Failure | null> {
    while (this.open && this.size === 0) await this.#changed(0)
    // One chunk at a time would be quadratic for a long queue of small ones.
    if (this.#chunks.length > 16) this.peek()
    const chunk = this.#chunks.shift()
    if (chunk === undefined) return this.failure ?? null
    this.size -= chunk.length
    if (this.size === 0) this.#resume()
    return unpooled(chunk)
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    try {
      for (let taken = await this.take(); taken !== null; taken = await this.take()) {
        if (!Buffer.isBuffer(taken)) throw new FailureError(taken)
        yield taken
      }
    } finally {
      this.drop()
    }
  }

  #changed(size: number): Promise<void> {
    this.#wakeAtSize = this.#change ? Math.min(size, this.#wakeAtSize) : size
    const change = (this.#change ??= new Promise((resolve) => (this.#wake = resolve)))
    this.#resume()
    return change
  }

  #resume(): void {
    if (!this.#paused || !this.open) return
    this.#paused = false
    this.#watch()
    this.#supplier?.resume()
  }

  #notify(): void {
    const wake = this.#wake
    this.#wake = this.#change = undefined
    wake?.()
  }

  #watch(): void {
    const idle = this.#idle
    if (idle === undefined) return
    if (this.#paused || !this.open) {
      stopTimer(idle.timer)
      idle.timer = undefined
    } else if (idle.timer) restartTimer(idle.timer)
    else {
      const message = `the idle timeout of ${idle.delay} ms passed while reading the body`
      idle.timer = startTimeout(() => this.abort(failure('ETIMEDOUT', message, { delivery: 'answered' })), idle.delay)
    }
  }

  #close(reason: Failure | undefined): void {
    this.#supplier = undefined
    this.#watch()
    this.#notify()
    const listeners = this.#listeners
    this.#listeners = undefined
    if (listeners) for (const listener of listeners) guarded(listener, reason)
  }
}

export function cutOff(reason: string): Failure {
  return failure('ECONNRESET', `the body was cut off: ${reason}`, { delivery: 'answered' })
}
