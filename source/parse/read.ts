import { unpooled } from '../common/bytes.js'
import { isPromiseLike } from '../common/checks.js'
import { nextTurn } from '../common/clock.js'
import type { BodyQueue } from '../message/body.js'
import type { Reply } from '../message/reply.js'
import { isSuccess } from '../report/codes.js'
import type { Failure } from '../report/failure.js'
import { arrivedBytes, readBytes, readyBytes } from './bytes.js'
import { parseFailure, statusFailure, unmatched } from './failures.js'
import { borrows, type BufferParser, type StreamParser } from './parser.js'
import { Response, type ReadSettings } from './response.js'
import { findRule, type CompiledRule, type Rules } from './rule.js'
import { StreamResponse, type StreamCall } from './streaming.js'

/** What the parse stage needs of a call's settings. */
export interface ParseSettings extends ReadSettings {
  readonly rules: Rules
  readonly timeouts: { readonly idle: number | undefined }
}

export interface Parsed {
  readonly failure?: Failure
  readonly body?: unknown
  /** The caller goes on reading the body after the report, so the call stays open until the body ends. */
  readonly streaming?: boolean
}

const STREAM_IDLE_TIMEOUT = 60_000

/**
 * The parse stage: finds the rule for a reply, reads the body, and runs the rule's parser. Gives a promise, which never
 * rejects, only where something has to be waited for, since an async function would slow a small call.
 */
export function parseReply(
  reply: Reply,
  method: string,
  settings: ParseSettings,
  call: StreamCall,
): Parsed | Promise<Parsed> {
  const body = reply.body as BodyQueue
  const response = new Response(reply, method, settings.limit, call)
  let rule: CompiledRule | undefined
  try {
    rule = findRule(settings.rules, response, isKnownEmpty(response, body))
    if (!rule && succeedsIfEmpty(settings.rules, response, body)) {
      return body
        .fill(0)
        .then(() => (body.failure ? { failure: body.failure } : parseReply(reply, method, settings, call)))
    }
  } catch (error) {
    return { failure: parseFailure(error, 'a condition', response) }
  }
  if (!rule) return refuse(response, body, settings)
  if (!('parse' in rule.parser)) {
    body.guard(settings.timeouts.idle ?? rule.parser.idle ?? STREAM_IDLE_TIMEOUT)
    return parseStream(rule, new StreamResponse(reply, method, settings, rule.parser, call))
  }
  const bytes = readyBytes(response, body, settings)
  if (bytes) return parseBytes(rule, borrows(rule.parser) ? bytes : unpooled(bytes), response)
  return readBytes(response, body, settings).then(
    (read) => parseBytes(rule, read, response),
    (error) => ({ failure: parseFailure(error, 'reading the body', response, arrivedBytes(response, body, settings)) }),
  )
}

async function refuse(response: Response, body: BodyQueue, settings: ParseSettings): Promise<Parsed> {
  // HTTP/2 gives a head before it reads the data in the same packet, which the excerpt is to show.
  if (body.open && body.size === 0) await new Promise<void>(nextTurn)
  return { failure: unmatched(response, settings.rules.accept, arrivedBytes(response, body, settings)) }
}

function parseBytes(rule: CompiledRule, bytes: Buffer, response: Response): Parsed | Promise<Parsed> {
  try {
    const value = (rule.parser as BufferParser).parse(bytes, response)
    if (!isPromiseLike(value)) return judged(rule, value, response, false)
    return Promise.resolve(value).then(
      (settled) => judged(rule, settled, response, false),
      (error) => ({ failure: parseFailure(error, nameOf(rule), response, bytes) }),
    )
  } catch (error) {
    return { failure: parseFailure(error, nameOf(rule), response, bytes) }
  }
}

async function parseStream(rule: CompiledRule, stream: StreamResponse): Promise<Parsed> {
  try {
    const value = await (rule.parser as StreamParser).stream(stream.chunks(), stream)
    // A parser that swallows the failure of its body must not turn that failure into a success.
    return stream.failure ? { failure: stream.failure } : judged(rule, value, stream, true)
  } catch (error) {
    return { failure: stream.failure ?? parseFailure(error, nameOf(rule), stream) }
  }
}

function judged({ ok }: CompiledRule, value: unknown, response: Response, streaming: boolean): Parsed {
  const failure = (ok ?? isSuccess(response.status)) ? undefined : statusFailure(response, value)
  return { failure, body: value ?? null, streaming }
}

const nameOf = ({ parser }: CompiledRule): string => (parser.name ? `the ${parser.name} parser` : 'the parser')

/** Whether `parseReply` would read the body of this reply into memory. */
export function willBuffer(reply: Reply, method: string, { rules, limit }: ParseSettings): boolean {
  const response = new Response(reply, method, limit)
  try {
    const rule = findRule(rules, response, isKnownEmpty(response, reply.body as BodyQueue))
    return rule !== undefined && 'parse' in rule.parser
  } catch {
    // A condition that throws will throw again in `parseReply`, and is reported there.
    return false
  }
}

function isKnownEmpty(response: Response, body: BodyQueue): boolean {
  return response.bodiless || (body.complete ? body.size === 0 : response.headers['content-length'] === '0')
}

/** A chunked body shows only with its first bytes whether it is empty. An error page is not worth that wait. */
function succeedsIfEmpty(rules: Rules, response: Response, body: BodyQueue): boolean {
  const mayBeEmpty = body.open && body.size === 0 && response.headers['content-length'] === undefined
  const rule = mayBeEmpty ? findRule(rules, response, true) : undefined
  return rule !== undefined && (rule.ok === true || isSuccess(response.status))
}
