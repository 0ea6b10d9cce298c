import { performance } from 'node:perf_hooks'
import { BoundedMap } from '../message/bounded-map.js'
import { checkNumber, checkOptions } from '../report/mistake.js'

export interface BudgetOptions {
  /** Retries allowed for each call. Default 0.2. */
  ratio?: number
  /** Retries allowed each second besides, so that a quiet client can still retry. Default 10. */
  perSecond?: number
  /** Milliseconds over which both are counted. Default 10 s. */
  window?: number
}

const SLOTS = 10
const MOST_ORIGINS = 1000

/** What one origin has earned and spent in each slot of the window. */
interface Account {
  slot: number
  readonly calls: Uint32Array
  readonly retries: Uint32Array
}

const sum = (counts: Uint32Array): number => counts.reduce((total, count) => total + count, 0)

/** Keeps retries from multiplying an outage. */
export class RetryBudget {
  readonly #ratio: number
  readonly #allowance: number
  readonly #slotLength: number
  readonly #accounts = new BoundedMap<string, Account>(MOST_ORIGINS)

  constructor(options: BudgetOptions) {
    checkOptions('budget', options, ['ratio', 'perSecond', 'window'])
    const window = checkNumber('budget.window', options.window ?? 10_000, 1)
    this.#ratio = checkNumber('budget.ratio', options.ratio ?? 0.2)
    this.#allowance = (checkNumber('budget.perSecond', options.perSecond ?? 10) * window) / 1000
    this.#slotLength = window / SLOTS
  }

  earn(origin: string): void {
    const { slot, calls } = this.#account(origin)
    ;(calls[slot % SLOTS] as number)++
  }

  /** Whether a retry is allowed. One that is, is counted. */
  spend(origin: string): boolean {
    const { slot, calls, retries } = this.#account(origin)
    if (sum(retries) + 1 > sum(calls) * this.#ratio + this.#allowance) return false
    ;(retries[slot % SLOTS] as number)++
    return true
  }

  #account(origin: string): Account {
    const slot = Math.floor(performance.now() / this.#slotLength)
    let account = this.#accounts.get(origin)
    if (account?.slot === slot) return account
    if (!account || slot - account.slot >= SLOTS) {
      account = { slot, calls: new Uint32Array(SLOTS), retries: new Uint32Array(SLOTS) }
    }
    while (account.slot < slot) {
      const index = ++account.slot % SLOTS
      account.calls[index] = account.retries[index] = 0
    }
    // Set again, so that an origin in use is not the one to be forgotten.
    this.#accounts.set(origin, account)
    return account
  }
}
