import type { Cancelable, Options } from '../index.js'

export type AnyCallback = (error: Error | null, body: unknown, report: unknown) => void

/** A client's `fetch`, without the types that follow its rules. With no callback, what it gives is also a promise. */
export type Fetch = (options?: Options, callback?: AnyCallback) => Cancelable

export interface Bindable {
  bind(options: Options): Bindable
  readonly fetch: Fetch
}

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof URL)

/** Delivers a mistake in the program as a client does. */
export function refuse(message: string, callback: AnyCallback | undefined): Cancelable {
  const error = new TypeError(message)
  const cancel = (): void => {}
  if (typeof callback !== 'function') return Object.assign(Promise.reject(error), { cancel })
  queueMicrotask(() => callback(error, null, undefined))
  return { cancel }
}
