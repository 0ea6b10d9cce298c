import { isPromiseLike } from '../common/checks.js'
import type { RequestHeaders } from '../message/headers.js'
import { normaliseHeaders, type Request } from '../message/request.js'
import type { Context, HeaderWriter } from '../negotiate/negotiator.js'

/**
 * The headers that `writers` give for one sending of `request`. Gives a promise only where a writer does. The exchange
 * turns a writer's error into a failure.
 */
export function lateHeaders(
  writers: readonly HeaderWriter[],
  request: Request,
  context: Context,
): RequestHeaders | Promise<RequestHeaders> {
  const given = writers.map((writer) => writer(request, context))
  return given.some(isPromiseLike) ? Promise.all(given).then(merge) : merge(given as RequestHeaders[])
}

const merge = (all: (RequestHeaders | undefined)[]): RequestHeaders =>
  normaliseHeaders(all.length === 1 ? all[0] : Object.assign({}, ...all))
