import { BoundedMap } from '../../common/bounded-map.js'
import { checkNumber, checkOptions } from '../../common/checks.js'
import { lastReading, now } from '../../common/clock.js'
import type { Context } from '../negotiator.js'
import { MAX_ORIGINS } from './origins.js'
import { RollingCounter } from './rolling-counter.js'
import { TimeNeeded } from './time-needed.js'

export interface BudgetOptions {
  /** Retries allowed for each call. Default 0.2. */
  ratio?: number
  /** Retries allowed each second besides, so that a quiet client can still retry. Default 10. */
  perSecond?: number
  /** Milliseconds over which calls and retries are counted. Default 10 s. */
  window?: number
}

type Counters = Readonly<Record<'calls' | 'retries', RollingCounter>>

interface OriginBudget {
  readonly timeNeeded: TimeNeeded
  readonly usual: Counters
  /** For calls with a short inherited deadline, so that their callers cannot use up the retries of other callers. */
  short: Counters | undefined
}

/** What a `retry` allows. A `balance` further in obeys it too, since a move to another replica is a retry. */
export interface RetryPolicy {
  readonly attempts: number
  readonly methods: readonly string[]
  readonly budget: RetryBudget | undefined
  /** For each call, how many of its `attempts` went to moves. */
  readonly moves: WeakMap<Context, number>
}

/** A call carries the policy of the `retry` that it has passed. A WeakMap entry for each call would burden the collector. */
export const POLICY = Symbol('retry policy')
export type RetryContext = Context & { [POLICY]?: RetryPolicy }

/** Keeps retries from multiplying an outage. */
export class RetryBudget {
  readonly #ratio: number
  readonly #reserve: number
  readonly #window: number
  readonly #origins = new BoundedMap<string, OriginBudget>(MAX_ORIGINS)

  constructor(options: BudgetOptions) {
    checkOptions('budget', options, ['ratio', 'perSecond', 'window'])
    this.#window = checkNumber('budget.window', options.window ?? 10_000, 1)
    this.#ratio = checkNumber('budget.ratio', options.ratio ?? 0.2)
    this.#reserve = (checkNumber('budget.perSecond', options.perSecond ?? 10) * this.#window) / 1000 || 0
  }

  /** The call has read the clock at its start, which is exact enough for a window of seconds. */
  deposit(context: Context): void {
    this.#countersOf(context).calls.add(lastReading())
  }

  /** Counts a retry and gives true, or gives false if the budget is used up. */
  withdraw(context: Context): boolean {
    const { calls, retries } = this.#countersOf(context)
    const time = now()
    if (retries.count(time) + 1 > calls.count(time) * this.#ratio + this.#reserve) return false
    retries.add(time)
    return true
  }

  succeeded(context: Context): void {
    if (context.inheritedTimeout < Infinity) this.#origins.get(context.origin)?.timeNeeded.succeeded(context)
  }

  #countersOf(context: Context): Counters {
    const budget = this.#origins.obtain(context.origin, this.#newBudget)
    return budget.timeNeeded.isShort(context) ? (budget.short ??= this.#counters()) : budget.usual
  }

  readonly #newBudget = (): OriginBudget => ({
    timeNeeded: new TimeNeeded(),
    usual: this.#counters(),
    short: undefined,
  })

  #counters(): Counters {
    return { calls: new RollingCounter(this.#window), retries: new RollingCounter(this.#window) }
  }
}
