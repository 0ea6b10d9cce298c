import { mistake } from '../common/checks.js'
import { now, startTimeout, startTimer, stopTimer, type Timer } from '../common/clock.js'
import { describeError, ignore } from '../common/errors.js'
import type { Events } from '../report/events.js'
import type { Context } from './negotiator.js'

/** A Keyv, a Map, or anything of that shape. `ttl` is in milliseconds. */
export interface Store {
  get(key: string): unknown
  set(key: string, value: never, ttl?: number): unknown
  delete(key: string): unknown
}

type Feature = Events['store']['feature']

/** The longest that a call waits for shared state. */
const MAX_TIMEOUT = 500
/** A call with a near deadline gives its store half of the time that is left, but at least this many milliseconds. */
const MIN_TIMEOUT = 50
/** After a failure the store is left alone for this long, or every call would wait for the timeout. */
const COOL_DOWN = 2000
/** The timeout passes in steps, so that a blocked event loop uses up one step and the store still has the others. */
const TIMEOUT_STEPS = 5

const timeoutFor = (remaining: number): number =>
  Math.min(MAX_TIMEOUT, Math.max(MIN_TIMEOUT, Math.round(remaining / 2)))

/** Runs operations on shared state that may be down or slow. After a failure, calls go on with local state. */
export class StoreBreaker {
  readonly #feature: Feature
  /** When the cool-down begins, which may be in the future. */
  #downFrom = -Infinity

  constructor(feature: Feature) {
    this.#feature = feature
  }

  /** Gives undefined where the operation failed, took too long, or was not tried. Never rejects. */
  async run<Value>(operation: () => Value, context: Context): Promise<{ value: Awaited<Value> } | undefined> {
    const start = now()
    if (start >= this.#downFrom && start < this.#downFrom + COOL_DOWN) return undefined
    const delay = timeoutFor(context.remaining())
    let timer: Timer | undefined
    const timeout = new Promise<undefined>((resolve) => {
      const wait = (steps: number): void => {
        if (steps > 1) timer = startTimer(() => wait(steps - 1), delay / TIMEOUT_STEPS)
        else timer = startTimeout(() => resolve(undefined), delay / TIMEOUT_STEPS)
      }
      wait(TIMEOUT_STEPS)
    })
    let message = `no answer in ${delay} ms`
    try {
      const answer = Promise.resolve(operation()).then((value) => ({ value }))
      const result = await Promise.race([answer, timeout])
      if (result) return result
      if (delay >= timeoutFor(context.timeout / 2)) this.#downFrom = now()
      else this.#coolDownUnless(answer, start + MAX_TIMEOUT)
    } catch (error) {
      this.#downFrom = now()
      message = describeError(error)
    } finally {
      stopTimer(timer)
    }
    context.emit({ type: 'store', feature: this.#feature, message })
    return undefined
  }

  /** A caller's short deadline must not take the store from other calls, so the store has until `due` to answer. */
  #coolDownUnless(answer: Promise<unknown>, due: number): void {
    if (now() < this.#downFrom + COOL_DOWN) return
    this.#downFrom = due
    const cancel = (): void => {
      if (this.#downFrom === due && now() < due) this.#downFrom = -Infinity
    }
    answer.then(cancel, ignore)
  }
}

/** Keyv swallows its adapter's errors and emits them. Each store gets one listener, however many features use it. */
const emitted = new WeakMap<Store, { last?: { error: unknown } }>()

/** A user's store behind a StoreBreaker. */
export class GuardedStore {
  readonly #store: Store
  readonly #breaker: StoreBreaker

  constructor(store: Store, feature: Feature) {
    const { get, set, delete: remove, on } = Object(store) as Record<string, unknown>
    if ([get, set, remove].some((method) => typeof method !== 'function')) {
      throw mistake('a store', 'an object with get, set and delete', store)
    }
    if (!emitted.has(store)) {
      const errors: { last?: { error: unknown } } = {}
      emitted.set(store, errors)
      if (typeof on === 'function') on.call(store, 'error', (error: unknown) => (errors.last = { error }))
    }
    this.#store = store
    this.#breaker = new StoreBreaker(feature)
  }

  /** Gives `{ value }`, whose value is undefined for a miss; or undefined while the store is down. */
  get(key: string, context: Context): Promise<{ value: unknown } | undefined> {
    const read = async (): Promise<unknown> => {
      try {
        return await this.#store.get(key)
      } catch (error) {
        // Keyv throws for a value that is not JSON. As a miss, the value is overwritten.
        if ((error as Error | undefined)?.name !== 'SyntaxError') throw error
        return undefined
      }
    }
    return this.#run(read, context)
  }

  /** Gives whether the store took the value. */
  async set(key: string, value: object, ttl: number, context: Context): Promise<boolean> {
    const write = async (): Promise<void> => {
      if ((await this.#store.set(key, value as never, Math.ceil(ttl))) === false) {
        throw emitted.get(this.#store)?.last?.error ?? new Error('the store refused an entry')
      }
    }
    return (await this.#run(write, context)) !== undefined
  }

  /** Gives whether the store was reached. */
  async delete(key: string, context: Context): Promise<boolean> {
    return (await this.#run(() => this.#store.delete(key), context)) !== undefined
  }

  #run(operation: () => unknown, context: Context): Promise<{ value: unknown } | undefined> {
    const errors = emitted.get(this.#store)
    return this.#breaker.run(async () => {
      const before = errors?.last
      const value = await operation()
      if (errors?.last !== before) throw errors?.last?.error
      return value
    }, context)
  }
}
