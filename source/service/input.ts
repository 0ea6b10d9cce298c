import { failure, reply, validator } from '../index.js'
import type { Call, Cancelable, Failure, Negotiator, Options, Report, Schema, Validation } from '../index.js'
import { refuse, type AnyCallback, type Bindable, type Fetch } from './calls.js'
import { describeIssues } from './issues.js'

/** The payload to send, or why there is none. */
type Verdict = { readonly failed: false; readonly value: unknown } | Failure

/** A `fetch` that sends what `input` makes of a call's `json`. Throws a TypeError for an invalid schema. */
export function validating(client: Bindable, input: Schema, name: string): Fetch {
  const validate = validator(input) as (value: unknown) => Validation | Promise<Validation>
  const standard = '~standard' in Object(input)

  const conclude = (result: Validation): Verdict =>
    result.issues === undefined
      ? { failed: false, value: result.value }
      : failure('EREQUEST', describeIssues(`the payload of ${name}`, result.issues), { issues: result.issues })

  const blame = (error: unknown): Verdict => {
    const { message, stack } = error instanceof Error ? error : { message: String(error), stack: undefined }
    return failure('EEXCEPTION', `the input schema of ${name} threw: ${message}`, { stack })
  }

  function judge(payload: unknown): Verdict | Promise<Verdict> {
    try {
      if (standard) {
        const result = validate(payload)
        return result instanceof Promise ? result.then(conclude, blame) : conclude(result)
      }
      const wire = asSent(payload)
      const verdict = wire.failed ? wire : conclude(validate(wire.value) as Validation)
      return verdict.failed ? verdict : { failed: false, value: payload }
    } catch (error) {
      return blame(error)
    }
  }

  return (options = {}, callback) => {
    const verdict = judge(options.json)
    if (!(verdict instanceof Promise)) return client.fetch(withVerdict(options, verdict), callback)
    let bound: Bindable
    try {
      // Now, since the caller may change its `params` for the next call while this one waits.
      bound = client.bind({ ...options, json: undefined, body: null })
    } catch (error) {
      return refuse((error as Error).message, callback)
    }
    return sendLater(bound.fetch, verdict, callback)
  }
}

/** A JSON Schema describes the wire, where a Date is a string, NaN is null, and an undefined property is none. */
function asSent(payload: unknown): Verdict {
  try {
    const text = JSON.stringify(payload) as string | undefined
    return { failed: false, value: text === undefined ? undefined : JSON.parse(text) }
  } catch (error) {
    return failure('EREQUEST', `the payload cannot be written as JSON: ${(error as Error).message}`)
  }
}

/** A refusal is a call too, so that it is masked, observed and delivered as any other. `body: null` is no payload. */
function withVerdict(options: Options, verdict: Verdict): Options {
  if (verdict.failed) return { ...options, json: undefined, body: null, negotiate: [() => verdict] }
  return verdict.value === undefined ? { ...options, json: undefined, body: null } : { ...options, json: verdict.value }
}

/**
 * Waits for an asynchronous schema. A negotiator cannot be added to the client's own, so the wait is a call by itself
 * that sends nothing: the deadline, the signal and `destroy()` end it, though they may be set where only it sees them.
 */
function sendLater(fetch: Fetch, pending: Promise<Verdict>, callback?: AnyCallback): Cancelable {
  let verdict!: Verdict
  let remaining = Infinity
  const wait: Negotiator = async (_request, _next, context) => {
    const got = await context.wait(pending, 'the payload to be validated')
    if (got.failed) return got
    verdict = got.value
    remaining = context.remaining()
    return reply({ status: 204 })
  }
  const quiet = { parse: 'dump', raise: false, nullify: false, onEvent: null } as const
  const waiting = fetch({ ...quiet, negotiate: [wait] }) as Call<Report>
  let running: Cancelable = waiting
  let canceled = false

  async function proceed(): Promise<Cancelable> {
    const report = await waiting
    const final: Options = {}
    if (!report.ok) verdict = failure(report.code, report.message, { stage: 'negotiate' })
    else if (canceled) verdict = failure('ECANCELED', 'the call was cancelled', { stage: 'negotiate' })
    else if (!verdict.failed && remaining !== Infinity) final.timeout = Math.max(1, Math.ceil(remaining))
    return (running = fetch(withVerdict(final, verdict), callback))
  }

  function cancel(): void {
    canceled = true
    running.cancel()
  }

  const result = proceed()
  return typeof callback === 'function' ? { cancel } : Object.assign(result, { cancel })
}
