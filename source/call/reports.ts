import { elapsed, now } from '../common/clock.js'
import type { Reply } from '../message/reply.js'
import { isRepeatable } from '../message/request.js'
import { methodOf } from '../options/request.js'
import type { Settings } from '../options/settings.js'
import { shown, urlTemplateOf } from '../options/target.js'
import type { Failure } from '../report/failure.js'
import { failureReport } from '../report/failure-report.js'
import { maskUrls } from '../report/mask.js'
import type { FailureReport, SuccessReport, Timings } from '../report/report.js'
import type { Secrets } from '../report/secrets.js'
import type { Attempts } from './attempts.js'

export function reportSuccess(
  reply: Reply,
  body: unknown,
  attempts: Attempts,
  settings: Settings,
  startedAt: number,
): SuccessReport {
  const { first, target, urlTemplate, exchanges } = attempts
  const { redact } = settings
  const requested = target.path.includes('=') ? maskUrls(first.url, redact) : first.url
  const report: SuccessReport = {
    ok: true,
    status: reply.status,
    statusMessage: reply.statusMessage,
    headers: reply.headers,
    body,
    url: reply.url === first.url ? requested : maskUrls(reply.url, redact),
    request: { method: first.method, url: requested },
    attempts: exchanges.length,
    timings: timingsOf(attempts, startedAt),
  }
  if (urlTemplate !== undefined) report.urlTemplate = urlTemplate
  return report
}

export function reportFailure(
  failure: Failure,
  reply: Reply | undefined,
  attempts: Attempts | undefined,
  settings: Settings,
  startedAt: number,
  secrets: Secrets,
): FailureReport {
  const requested = attempts?.first.url ?? shown(settings.urls.at(-1) ?? settings.base?.origin ?? '')
  // The cause is the response whose body was being read or parsed. An ESTATUS failure is that response itself.
  const cause = failure.cause ?? (failure.code === 'ESTATUS' ? undefined : (reply ?? attempts?.last?.reply))
  const circumstances = {
    request: { method: methodOf(settings), url: requested },
    url: reply?.url ?? attempts?.last?.attempt.request.url ?? requested,
    urlTemplate: urlTemplateOf(settings),
    attempts: attempts?.exchanges.length ?? 0,
    timings: timingsOf(attempts, startedAt),
    delivery: attempts?.delivery ?? 'unsent',
    // A negotiator's Idempotency-Key does not count, since a caller who tried again would not send the same key.
    repeatable: attempts !== undefined && isRepeatable({ ...attempts.first, headers: settings.headers }),
  }
  const replica = failure.stage === 'negotiate' || failure.code === 'ECANCELED' ? undefined : attempts?.replica
  const message = failure.message + (replica && !failure.message.includes(replica) ? ` (replica ${replica})` : '')
  return failureReport({ ...failure, message, cause }, circumstances, secrets)
}

function timingsOf(attempts: Attempts | undefined, startedAt: number): Timings {
  const timings: Timings = { total: elapsed(startedAt, now()) }
  attempts?.last?.addTimings(timings)
  return timings
}
