import { createClient } from '../../client/client.js'
import type { Reply } from '../../message/reply.js'
import { isRepeatable } from '../../message/request.js'
import type { Negotiator } from '../../negotiate/negotiator.js'
import { neutral } from '../../negotiate/neutral.js'
import { statusFailure } from '../../parse/failures.js'
import type { CallEvent, Certificate, ConnectionDetails, Events } from '../../report/events.js'
import { failureReport } from '../../report/failure-report.js'
import type { Cause, Report } from '../../report/report.js'
import { Secrets } from '../../report/secrets.js'
import type { RunSecrets } from '../secrets.js'
import type { Session } from '../session.js'
import { Judge, acceptsStatus, unmetText, type Content, type Unmet } from './expectations.js'
import { likelyCause } from './hints.js'
import { isHop, type Hop, type Probe, type Result } from './probe.js'
import { MOST_SILENCE, Reading, type Destination } from './reading.js'
import { UploadGuard } from './upload-guard.js'

/** curl's longest wait between two tries. */
const LONGEST_BACKOFF = 600_000

const NOT_RETRIED =
  'It was not retried, since it may have taken effect; an Idempotency-Key header or --retry-all-errors allows that.'

const sentences = (...parts: (string | undefined)[]): string | undefined => parts.filter(Boolean).join(' ') || undefined

export interface Listeners extends Destination {
  onEvent?(event: CallEvent): void
  /** Gets each reply before its body is read, those of redirects and retries included. */
  onReply?(reply: Reply, isHttp2: boolean): Promise<void>
}

/** Runs a probe with its retries. A retry repeats the whole call, since curl gives each try all of `--max-time`. */
export async function runProbe(probe: Probe, session: Session, listeners: Listeners): Promise<Result> {
  const { retry } = probe
  const hops: Hop[] = []
  const onEvent = (event: CallEvent): void => {
    if (isHop(event)) hops.push(event)
    listeners.onEvent?.(event)
  }
  for (let attempt = 1, requests = 0; ; attempt++) {
    const { passedOn, ...result } = await tryOnce(probe, session, { ...listeners, onEvent })
    const { report } = result
    report.attempts = requests += report.attempts
    const final = report.ok || passedOn || session.signal.aborted
    const wanted = !final && retry && attempt <= retry.times && retry.worthIt(report)
    if (wanted && !report.retryable && !retry.evenIfUnsafe) result.hint = sentences(result.hint, NOT_RETRIED)
    else if (wanted) {
      const delay = Math.min(report.retryAfter ?? (retry.delay || 1000 * 2 ** (attempt - 1)), LONGEST_BACKOFF)
      onEvent({ type: 'retry', call: 0, attempt, code: report.code, status: report.status, delay })
      if (await session.pause(delay)) continue
    }
    return { ...result, hops: session.secrets.maskData(hops) }
  }
}

/** Each try has connections of its own, as a new process would. Tokens live in the negotiators, and are shared. */
async function tryOnce(
  probe: Probe,
  { secrets, signal }: Session,
  listeners: Listeners,
): Promise<Omit<Result, 'hops'> & { passedOn: boolean }> {
  const { maxTime, connectTimeout } = probe
  const judge = new Judge(probe.expect, secrets)
  const reading = new Reading(probe, listeners, judge)
  let response: Events['response'] | undefined
  let opening: Result['opening']
  let connection: ConnectionDetails | undefined
  let firstToExpire: Certificate | undefined
  let repeatable = false
  const noteRequest: Negotiator = (request, next) => ((repeatable = isRepeatable(request)), next(request))
  const passReply = neutral<Negotiator>(async (request, next) => {
    const outcome = await next(request)
    if (!outcome.failed) await listeners.onReply?.(outcome, connection?.protocol === 'h2')
    return outcome
  })
  const guard = maxTime === undefined ? new UploadGuard() : undefined
  const client = createClient({
    ...probe.options,
    negotiate: [
      noteRequest,
      ...probe.negotiators,
      secrets.watch(probe.options),
      passReply,
      ...(guard ? [guard.negotiator] : []),
    ],
    parse: reading.rules(),
    timeout: { total: maxTime ?? 0, connect: connectTimeout, response: maxTime === undefined ? MOST_SILENCE : 0 },
    signal,
    onEvent(event): void {
      if (event.type === 'progress') guard?.see(event)
      if (event.type === 'attempt') response = connection = undefined
      if (event.type === 'response' || event.type === 'untrusted') {
        connection = event.connection
        firstToExpire = earlier(firstToExpire, connection?.firstToExpire)
      }
      if (event.type === 'response') response = event
      if (event.type === 'response' && !event.connection?.reused) opening = event.timings
      listeners.onEvent?.(event)
    },
  })
  let report = (await client.fetch()) as Report
  await client.destroy()
  const { head, size, records, saved, passedOn } = reading
  let { fault } = reading
  if (head && !acceptsStatus(probe.expect, head.status) && report.cause && report.code !== 'ECANCELED') {
    fault = report.message
    report = byStatus(report, report.cause, repeatable)
  }
  let unmet: Unmet[] = []
  if (head && response && (report.ok || report.code === 'ESTATUS')) {
    unmet = judge.verdict(head, response.headers, report.timings.total, firstToExpire)
    report = concluded({ ...report, headers: response.headers }, unmet)
  }
  const hint = sentences(likelyCause(report, probe), fault && `The body is not shown: ${fault}.`)
  const details = secrets.maskData({ report, unmet, connection, firstToExpire, hint })
  const content = maskContent(reading.content, secrets)
  return { ...details, content, captured: judge.captured, opening, size, records, saved, passedOn }
}

const earlier = (one: Certificate | undefined, other: Certificate | undefined): Certificate | undefined =>
  one && !(other && Date.parse(other.validTo) < Date.parse(one.validTo)) ? one : other

/** The body of an error response is read only for show, so a fault in that body does not change the verdict. */
function byStatus(report: Report, head: Cause, repeatable: boolean): Report {
  const circumstances = { ...report, delivery: 'answered', repeatable } as const
  return failureReport(statusFailure(head, null), circumstances, new Secrets(undefined))
}

function concluded(report: Report, [first, ...others]: readonly Unmet[]): Report {
  if (!first) return report
  const more = others.length > 0 ? ` (and ${others.length} more)` : ''
  const message = unmetText(first) + more
  if (!report.ok) return { ...report, message }
  // The stage of ESTATUS, which also means that the server answered, and not as wanted.
  return { ...report, ok: false, stage: 'transport', code: 'EEXPECT', message, retryable: false, delivery: 'answered' }
}

export function maskContent({ text, json }: Content, secrets: RunSecrets): Content {
  return { text: text && secrets.mask(text), json: json && secrets.maskJson(json) }
}
