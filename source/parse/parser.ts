import type { Decoder } from '../message/decoding/charset.js'
import type { MediaType } from '../message/media-type.js'
import type { ResponseHeaders } from '../report/report.js'
import type { ReportError } from '../report/report-error.js'

/** What a rule's condition can look at. */
export interface ResponseHead extends MediaType {
  readonly status: number
  readonly statusMessage: string
  readonly headers: ResponseHeaders
  readonly url: string
}

export interface TextOptions {
  /** Let bytes that are invalid in the charset become U+FFFD. */
  lossy?: boolean
}

export interface ParseContext extends ResponseHead {
  /** The call's `limit` option. */
  readonly limit: number
  /** The response cannot have a body (HEAD, 204, 205, 304), which is not the same as an empty body. */
  readonly bodiless: boolean
  /** Decodes by byte-order mark, else by the response's charset, else as UTF-8. Throws `ECHARSET`. */
  text(bytes: Buffer, options?: TextOptions): string
}

export interface StreamContext extends ParseContext {
  /** As `text`, for bytes that come in pieces. */
  decoder(options?: TextOptions): Decoder
  /** Ends the call with this error as its failure, and gives the ReportError to throw at the reader. */
  fail(error: unknown): ReportError
  /** Calls `listener` at once when the call is cancelled or runs out of time, before any report. */
  onAbort(listener: (error: ReportError) => void): void
}

interface Described {
  /** For messages. */
  readonly name?: string
  /** The media types that the parser takes: `application/json`, `text/*` or `+json`. Default: any. */
  readonly types?: readonly string[]
  /** What the parser adds to the default Accept. Default: its first type. */
  readonly accept?: string
}

/** Gets the whole body, decompressed and within `limit`. */
export type ParseFunction<Value> = (bytes: Buffer, response: ParseContext) => Value | PromiseLike<Value>

export interface BufferParser<Value = unknown> extends Described {
  readonly parse: ParseFunction<Value>
}

/** Decompressed bytes. A failure is thrown as a ReportError, and `return` releases the response at any moment. */
export interface Chunks extends AsyncIterableIterator<Buffer> {
  return(): Promise<IteratorResult<Buffer>>
}

/** Reads the body as it arrives. The report is delivered when `stream` has given its value. */
export interface StreamParser<Value = unknown> extends Described {
  /** The `idle` timeout where the call sets none. Default 60 s; 0 is off. */
  readonly idle?: number
  readonly stream: (chunks: Chunks, response: StreamContext) => Value | PromiseLike<Value>
}

export type Parser<Value = unknown> = BufferParser<Value> | StreamParser<Value>

/** The functions that make parsers, by which `parse: json` is known as a slip for `parse: json()`. */
export const factories = new WeakSet<object>()

/** Adds to `factories` from the factory's own module, so that a bundler can drop a factory that is not used. */
export function parserFactory<Factory extends object>(name: string, factory: Factory): Factory {
  factories.add(factory)
  return Object.defineProperty(factory, 'name', { value: name })
}

const BORROWS = Symbol('borrows')

/** Marks a function that passes none of its bytes on, which spares a small body its copy out of Buffer's pool. */
export const borrowing = <Value>(parse: ParseFunction<Value>): ParseFunction<Value> =>
  Object.assign(parse, { [BORROWS]: true })

export const borrows = ({ parse }: BufferParser): boolean => BORROWS in parse

export const DONE = { done: true, value: undefined } as const
