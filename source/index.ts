export { createClient } from './client/client.js'
export type { Call, Callback, Cancelable, Client, TypedOptions, Verb } from './client/interface.js'
export type { Options, TimeoutOptions } from './client/options.js'
export type { NextPage, PageOptions } from './client/paginate.js'
export type { BodyFor, Mode, ModeAfter, ReportFor, Result, SuccessFor } from './client/results.js'

export { basic } from './negotiate/basic.js'
export { bearer, type TokenSource } from './negotiate/bearer.js'
export { breaker, type BreakerOptions } from './negotiate/breaker.js'
export { cache, type CacheOptions } from './negotiate/cache.js'
export { clientCredentials } from './negotiate/client-credentials.js'
export { coalesce, type CoalesceOptions } from './negotiate/coalesce.js'
export { cookies, type CookiesOptions, type Jar } from './negotiate/cookies.js'
export { failover, type FailoverOptions } from './negotiate/failover.js'
export { latest } from './negotiate/latest.js'
export type { Context, Negotiator, Next, SideCall, SideRequest } from './negotiate/negotiator.js'
export type { AuthMethod, ClientCredentialsOptions } from './negotiate/oauth/options.js'
export { redirects, type RedirectsOptions } from './negotiate/redirects.js'
export type { KeyFunction } from './negotiate/request-key.js'
export { resume, type ResumeOptions } from './negotiate/resume.js'
export { retry, type BackoffOptions, type RetryOptions } from './negotiate/retry.js'
export type { BudgetOptions } from './negotiate/retry-budget.js'
export type { Store } from './negotiate/store.js'
export { throttle, type Throttle, type ThrottleOptions } from './negotiate/throttle.js'
export type { Limiter } from './negotiate/throttle/rate.js'
export { trace, type TraceOptions } from './negotiate/trace.js'

export type { Transport } from './transport/custom-exchange.js'
export type { TlsOptions } from './transport/tls.js'

export { buffer } from './parse/buffer.js'
export type { Condition } from './parse/condition.js'
export { dump } from './parse/dump.js'
export { file, type SavedFile } from './parse/file.js'
export { form, type FormFields } from './parse/form.js'
export { json } from './parse/json.js'
export type { JsonOptions, JsonValue } from './parse/json-text.js'
export { multipart, type ReceivedPart } from './parse/multipart.js'
export { ndjson } from './parse/ndjson.js'
export type {
  BufferParser,
  Chunks,
  ParseContext,
  Parser,
  ResponseHead,
  StreamContext,
  StreamParser,
} from './parse/parser.js'
export { pipe } from './parse/pipe.js'
export { when, type ParseOption, type Rule } from './parse/rule.js'
export { validator, type Infer, type InferInput, type Schema, type Validation, type Validator } from './parse/schema.js'
export { sse, type ServerEvent } from './parse/sse.js'
export { stream } from './parse/stream.js'
export { text } from './parse/text.js'

export type { Body } from './message/body.js'
export type { RequestHeaders } from './message/headers.js'
export type { Multipart, Part } from './message/multipart.js'
export { reply, type Outcome, type Reply, type ReplyOptions } from './message/reply.js'
export { isRepeatable, isReplayable, type Request, type StreamedPayload } from './message/request.js'
export { retryAfterOf } from './message/retry-after.js'

export type { Code, Delivery, Stage } from './report/codes.js'
export type { CallEvent, Events } from './report/events.js'
export { FailureError, failure, type Failure } from './report/failure.js'
export { ParseError } from './report/parse-error.js'
export { ReportError } from './report/report-error.js'
export type {
  Cause,
  FailureReport,
  FailureStatus,
  Issue,
  OAuthError,
  Report,
  RequestLine,
  ResponseHeaders,
  SuccessReport,
  SuccessStatus,
  Timings,
} from './report/report.js'

export { defineService, resource } from './service/index.js'
export type { Endpoint, EndpointOptions, ResourceSchemas, Service, ServiceMethod } from './service/index.js'
