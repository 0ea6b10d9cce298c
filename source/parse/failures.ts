import { describeError } from '../common/errors.js'
import { decodeText } from '../message/decoding/charset.js'
import { retryAfterOf } from '../message/retry-after.js'
import { TRANSIENT_STATUSES, isSuccess } from '../report/codes.js'
import { FailureError, failure, type Failure } from '../report/failure.js'
import { ParseError } from '../report/parse-error.js'
import type { Cause } from '../report/report.js'
import type { ResponseHead } from './parser.js'

/** Far more than a report shows, so that a long secret at the start is still seen whole and masked. */
const EXCERPT_WINDOW = 32 * 1024
const TEXTUAL = /^text\/|[/+.-](json|xml)(-[\d.]+)?$|[/-]ndjson$|urlencoded$/

export function statusFailure(head: Cause, body: unknown): Failure {
  const { status, statusMessage, headers } = head
  let message = `the server answered ${status} ${statusMessage}`.trimEnd()
  if (isSuccess(status)) message += ', which a rule counts as a failure'
  else if (status < 400 && headers.location !== undefined) message += `, pointing to ${headers.location}`
  const transient = TRANSIENT_STATUSES.includes(status)
  const retryAfter = retryAfterOf(headers, status)
  return failure('ESTATUS', message, {
    status,
    statusMessage,
    headers,
    body,
    transient,
    retryAfter,
    delivery: 'answered',
  })
}

/** The failure for a response that no rule takes. `bytes` is what has arrived of its body. */
export function unmatched(head: ResponseHead, accept: string, bytes: Buffer | undefined): Failure {
  if (!isSuccess(head.status)) {
    const excerpt = head.type === '' || TEXTUAL.test(head.type) ? excerptOf(head, bytes) : undefined
    // A body without a type is shown only if it reads as text.
    const binary = head.type === '' && /[\0\ufffd]/.test(excerpt ?? '')
    return { ...statusFailure(head, null), excerpt: binary ? undefined : excerpt }
  }
  const type = head.type ? `of type ${head.type}` : 'with no valid Content-Type'
  let message = `no rule takes a ${head.status} ${type}; the rules accept ${accept}`
  if (accept.split(', ').includes(head.type)) {
    message += ', but not with this status or these headers; add a rule for it, or previous'
  }
  return failure('EUNMATCHED', message, { excerpt: excerptOf(head, bytes) })
}

/** The failure for whatever was thrown while a body was read or parsed. */
export function parseFailure(error: unknown, who: string, head: ResponseHead, bytes?: Buffer): Failure {
  if (error instanceof FailureError) return { ...error.failure, excerpt: excerptOf(head, bytes) }
  if (!(error instanceof ParseError)) {
    const stack = error instanceof Error ? error.stack : undefined
    return failure('EPARSE', `${who} threw: ${describeError(error)}`, { excerpt: excerptOf(head, bytes), stack })
  }
  return failure(error.code, error.message, { issues: error.issues, excerpt: error.excerpt ?? excerptOf(head, bytes) })
}

function excerptOf(head: ResponseHead, bytes: Buffer | undefined): string | undefined {
  try {
    return bytes?.length ? decodeText(bytes.subarray(0, EXCERPT_WINDOW), head, { lossy: true }) : undefined
  } catch {
    // A charset's decoder loads on first use, which fails in a process that is out of file descriptors.
    return undefined
  }
}
