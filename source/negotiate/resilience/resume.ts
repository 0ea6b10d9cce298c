import { checkCount, checkNumber, checkOptions } from '../../common/checks.js'
import { parseHttpDate } from '../../message/http-date.js'
import { reply, type Outcome, type Reply } from '../../message/reply.js'
import type { Request } from '../../message/request.js'
import { TRANSIENT_STATUSES } from '../../report/codes.js'
import { FailureError, failure, type Failure } from '../../report/failure.js'
import type { Context, Negotiator, Next } from '../negotiator.js'
import { neutral } from '../neutral.js'
import { delayAskedBy } from '../outcomes.js'
import { withRole } from '../role.js'

export interface ResumeOptions {
  /** Most requests in a row that bring no new byte. Default 5. */
  attempts?: number
  /** Milliseconds to wait after a request that brought nothing, doubled each time up to 10 s. Default 100. */
  backoff?: number
}

/** Positions count the bytes as they cross the wire, which is also what a range of a compressed body means. */
interface Download {
  readonly first: Reply
  readonly validator: string
  /** The position of the next byte to pass on. */
  offset: number
  /** The position after the last byte that is wanted, once the length is known. */
  end: number | undefined
  total: number | undefined
}

/** The positions of the bytes that one reply brings. */
interface ByteRange {
  start: number
  end: number | undefined
  total: number | undefined
}

const MAX_BACKOFF = 10_000

/** Continues a download that was cut off, from where it stopped (RFC 9110 section 14). */
export function resume(options: ResumeOptions = {}): Negotiator {
  checkOptions('resume', options, ['attempts', 'backoff'])
  const attempts = checkCount('the attempts of resume', options.attempts ?? 5, 1)
  const backoff = checkNumber('the backoff of resume', options.backoff ?? 100)

  async function* joined(download: Download, request: Request, next: Next, context: Context): AsyncGenerator<Buffer> {
    let cut = yield* bytesOf(download.first, download)
    let note = ''
    let asked: number | undefined
    for (let stalls = 0; cut;) {
      if (stalls >= attempts) throw notResumed(cut, `${attempts} requests for the rest brought nothing${note}`)
      const delay = stalls === 0 ? 0 : Math.min(MAX_BACKOFF, asked ?? (backoff && backoff * 2 ** (stalls - 1)))
      const ended = delay > 0 ? await context.sleep(delay, 'the rest of a download') : context.aborted
      if (ended) throw new FailureError(ended)
      const { offset, end, total, validator } = download
      context.emit({ type: 'resume', url: request.url, offset })
      const range = `bytes=${offset}-${end === undefined || end === total ? '' : end - 1}`
      const outcome = await next({ ...request, headers: { ...request.headers, range, 'if-range': validator } })
      if (context.aborted) throw new FailureError(context.aborted)
      note = ''
      asked = delayAskedBy(outcome)
      if (outcome.failed ? outcome.transient : TRANSIENT_STATUSES.includes(outcome.status)) {
        note = ` (${outcome.failed ? outcome.message : `the last got a ${outcome.status}`})`
        if (!outcome.failed) outcome.body.drop()
      } else if (outcome.failed) throw notResumed(cut, outcome.message)
      // Only the last, empty chunk of a chunked body was lost.
      else if (end === undefined && outcome.status === 416 && outcome.headers['content-range'] === `bytes */${offset}`)
        return
      else {
        const mismatch = mismatchOf(outcome, download)
        if (mismatch) throw notResumed(cut, mismatch)
        download.total ??= rangeOf(outcome)?.total
        download.end ??= download.total
        cut = yield* bytesOf(outcome, download, cut)
      }
      stalls = download.offset > offset ? 0 : stalls + 1
    }
  }

  async function resume(request: Request, next: Next, context: Context): Promise<Outcome> {
    const first = await next(request)
    if (first.failed || first.body.complete || request.method !== 'GET' || request.body !== null) return first
    const span = rangeOf(first)
    const validator = validatorOf(first)
    if (!span || validator === undefined || first.headers['accept-ranges'] === 'none') return first
    const download = { first, validator, offset: span.start, end: span.end, total: span.total }
    return reply({ ...first, body: joined(download, request, next, context) })
  }
  return withRole('resume', neutral(resume))
}

/** Passes on the new bytes of one reply. If more are needed, gives this reply's failure, or else `earlier`. */
async function* bytesOf(
  part: Reply,
  download: Download,
  earlier?: Failure,
): AsyncGenerator<Buffer, Failure | undefined> {
  const span = rangeOf(part) as ByteRange
  let position = span.start
  try {
    for await (const chunk of part.body) {
      const start = position
      position += chunk.length
      if (position > (span.end ?? download.end ?? Infinity)) {
        const message = 'the server sent more bytes than it had announced'
        throw new FailureError(failure('EPROTO', message, { delivery: 'answered' }))
      }
      // A server that ignores Range starts over, and what was passed on already is skipped.
      const fresh = chunk.subarray(download.offset - start, (download.end ?? Infinity) - start)
      download.offset += fresh.length
      if (fresh.length > 0) yield fresh
      if (earlier && download.offset === download.end && span.end !== download.end) return undefined
    }
  } catch (error) {
    if (!(error instanceof FailureError) || error.failure.code !== 'ECONNRESET') throw error
    return download.offset === download.end ? undefined : error.failure
  }
  return position < (download.end ?? download.offset) ? earlier : undefined
}

function rangeOf({ status, headers }: Reply): ByteRange | undefined {
  if (status === 200) {
    const total = headers['content-length'] === undefined ? undefined : Number(headers['content-length'])
    return { start: 0, end: total, total }
  }
  const match = status === 206 ? /^bytes (\d+)-(\d+)\/(\d+)$/i.exec(headers['content-range'] ?? '') : null
  if (!match) return undefined
  const [start, last, total] = match.slice(1).map(Number) as [number, number, number]
  return start <= last && last < total ? { start, end: last + 1, total } : undefined
}

/** RFC 9110 section 13.1.5: only a strong validator promises the same bytes. */
function validatorOf({ headers }: Reply): string | undefined {
  const { etag, date, 'last-modified': modified } = headers
  // A body that is compressed on the fly has no length, and need not come out the same twice, whatever its ETag says.
  if (headers['content-encoding'] && (etag === undefined || headers['content-length'] === undefined)) return undefined
  if (etag !== undefined) return etag.startsWith('W/') ? undefined : etag
  // Section 8.8.2.2: within its own second, a date may stand for two versions.
  return parseHttpDate(date) - parseHttpDate(modified) >= 1000 ? modified : undefined
}

/** Why a reply cannot be joined to what came before. A server may ignore If-Range, so all is checked here. */
function mismatchOf(part: Reply, { first, offset, total }: Download): string | undefined {
  const { status, headers } = part
  if (status !== 200 && status !== 206) return `the request for the rest got a ${status}`
  const differs = (name: string): boolean => headers[name] !== first.headers[name]
  // Section 15.3.7: a 206 must repeat the ETag, and may leave Last-Modified out.
  const dated = first.headers.etag === undefined && (status === 200 || headers['last-modified'] !== undefined)
  if (differs('etag') || (dated && differs('last-modified'))) return 'the resource has changed'
  // An ETag tells apart the versions of one resource only.
  if (new URL(part.url).pathname !== new URL(first.url).pathname) return 'the rest was redirected to another resource'
  if (differs('content-encoding')) return 'the rest has another Content-Encoding'
  const span = rangeOf(part)
  if (!span || span.start > offset)
    return `the Content-Range "${headers['content-range'] ?? ''}" does not go on from byte ${offset}`
  if (span.total !== undefined && (span.total < offset || span.total !== (total ?? span.total))) {
    return 'the length of the resource has changed'
  }
  return undefined
}

function notResumed(cut: Failure, why: string): FailureError {
  return new FailureError({ ...cut, message: `${cut.message}; it was not resumed, as ${why}` })
}
