import { checkBoolean, checkCount, checkFunction, checkList, checkNumber } from '../../common/checks.js'
import { checkOptions, checkText } from '../../common/checks.js'
import libraries from '../../common/libraries.cjs'
import type { Outcome } from '../../message/reply.js'
import { IDEMPOTENT_METHODS, isRepeatable, type Request } from '../../message/request.js'
import { TRANSIENT_STATUSES } from '../../report/codes.js'
import type { Context, Negotiator, Next } from '../negotiator.js'
import { neutral } from '../neutral.js'
import { delayAskedBy, isShed, isWorthReading, maySendAgain } from '../outcomes.js'
import { withRole } from '../role.js'
import { POLICY, RetryBudget, type BudgetOptions, type RetryContext, type RetryPolicy } from './retry-budget.js'

export interface BackoffOptions {
  /** Milliseconds before the first retry. Default 100. */
  initial?: number
  /** Default 2. */
  factor?: number
  /** Default 10 s, or `initial` if that is longer. */
  max?: number
  /** Each wait is moved at random by up to this share of itself. Default 0.5. */
  jitter?: number
}

export interface RetryOptions {
  /** Most tries, the first included. Default 3. */
  attempts?: number
  /** The methods that may be sent twice. Default: the idempotent ones. An Idempotency-Key allows any method. */
  methods?: readonly string[]
  /** Default 408, 429, 500, 502, 503 and 504. */
  statuses?: readonly number[]
  /** A number is `initial`. A function gives the milliseconds to wait after try number `attempt`. */
  backoff?: number | BackoffOptions | ((attempt: number) => number)
  budget?: BudgetOptions | boolean
  /** Whether an outcome is worth another try; undefined means the default. A POST does not become repeatable. */
  when?: (outcome: Outcome, attempt: number) => boolean | undefined | PromiseLike<boolean | undefined>
  /** Gives a request that is not repeatable an Idempotency-Key, which is the same for all its tries. */
  idempotencyKey?: boolean | ((request: Request) => string)
}

/** Without this cap, a server could make a call that has no deadline wait for days. */
const MAX_RETRY_AFTER = 300_000

/** Tries again after a failure that may pass, if the server cannot do the work twice. */
export function retry(options: RetryOptions = {}): Negotiator {
  checkOptions('retry', options, ['attempts', 'methods', 'statuses', 'backoff', 'budget', 'when', 'idempotencyKey'])
  const attempts = checkCount('the attempts of retry', options.attempts ?? 3, 1)
  const methods = checkList('the methods of retry', options.methods ?? IDEMPOTENT_METHODS).map((method) =>
    checkText('a method of retry', method).toUpperCase(),
  )
  const statuses = checkList('the statuses of retry', options.statuses ?? TRANSIENT_STATUSES).map((status) =>
    checkCount('a status of retry', status, 200),
  )
  const backoff = toBackoff(options.backoff ?? {})
  const given = options.budget ?? true
  const budget = given === false ? undefined : new RetryBudget(given === true ? {} : given)
  const when = options.when === undefined ? undefined : checkFunction('the when of retry', options.when)
  const makeKey = toKeyMaker(options.idempotencyKey ?? false)
  const policy: RetryPolicy = { attempts, methods, budget, moves: new WeakMap() }

  const isRetryable = (outcome: Outcome): boolean =>
    outcome.failed ? outcome.transient && !isShed(outcome) : statuses.includes(outcome.status)

  /** Gives the reason for a retry, if there is any: the outcome, or the failure of its body. */
  async function faultOf(outcome: Outcome, attempt: number, context: Context): Promise<Outcome | undefined> {
    if ((await when?.(outcome, attempt)) ?? isRetryable(outcome)) return outcome
    if (outcome.failed || outcome.body.complete || !isWorthReading(outcome, context)) return undefined
    const read = await outcome.body.read(context.limit)
    return !Buffer.isBuffer(read) && ((await when?.(read, attempt)) ?? isRetryable(read)) ? read : undefined
  }

  async function repeat(outcome: Outcome, request: Request, next: Next, context: Context): Promise<Outcome> {
    for (let attempt = 1; attempt + (policy.moves.get(context) ?? 0) < attempts && !context.aborted; attempt++) {
      const fault = maySendAgain(request, outcome, methods) ? await faultOf(outcome, attempt, context) : undefined
      if (!fault || context.aborted) break
      const asked = delayAskedBy(fault)
      const delay = asked ?? backoff(attempt)
      if (delay >= context.remaining() || (asked ?? 0) > MAX_RETRY_AFTER) break
      if (budget?.withdraw(context) === false) break
      // The body is dropped before the wait, so that its connection is free meanwhile.
      if (!outcome.failed) outcome.body.drop()
      context.emit({ type: 'retry', attempt, code: fault.failed ? fault.code : 'ESTATUS', status: fault.status, delay })
      outcome = (await context.sleep(delay, 'the next attempt')) ?? (await next(request))
    }
    return outcome
  }

  function retry(given: Request, next: Next, context: RetryContext): Promise<Outcome> {
    const request = makeKey ? withKey(given, makeKey) : given
    budget?.deposit(context)
    context[POLICY] = policy
    return next(request).then((outcome) => {
      if (outcome.status < 400) budget?.succeeded(context)
      const settled = !outcome.failed && outcome.body.complete && !when && !isRetryable(outcome)
      return settled ? outcome : repeat(outcome, request, next, context)
    })
  }
  return withRole('retry', neutral(retry))
}

function withKey(request: Request, makeKey: (request: Request) => string): Request {
  if (isRepeatable(request)) return request
  const key = checkText('an Idempotency-Key', makeKey(request))
  return { ...request, headers: { ...request.headers, 'idempotency-key': key } }
}

function toKeyMaker(option: NonNullable<RetryOptions['idempotencyKey']>): ((request: Request) => string) | undefined {
  if (typeof option === 'function') return option
  return checkBoolean('the idempotencyKey of retry', option) ? () => libraries.crypto().randomUUID() : undefined
}

function toBackoff(option: NonNullable<RetryOptions['backoff']>): (attempt: number) => number {
  if (typeof option === 'function') return (attempt) => checkNumber('what backoff gives', option(attempt))
  const options = typeof option === 'number' ? { initial: option } : option
  checkOptions('backoff', options, ['initial', 'factor', 'max', 'jitter'])
  const initial = checkNumber('backoff.initial', options.initial ?? 100)
  const factor = checkNumber('backoff.factor', options.factor ?? 2, 1)
  const max = checkNumber('backoff.max', options.max ?? Math.max(initial, 10_000))
  const jitter = checkNumber('backoff.jitter', options.jitter ?? 0.5)
  if (jitter > 1) throw new TypeError('backoff.jitter must be from 0 to 1')
  return (attempt) => {
    // The wait is capped before the jitter as well, or all long waits would be exactly `max`, and in step.
    const middle = Math.min(max, initial && initial * factor ** (attempt - 1))
    return Math.round(Math.min(max, middle * (1 + jitter * (2 * Math.random() - 1))))
  }
}
