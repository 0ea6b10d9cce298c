import { describeError } from './failure.js'

/** Calls user code from where a throw would break the call, or undici's parser. */
export function guarded<Value>(listener: (value: Value) => unknown, value: Value): void {
  const warn = (error: unknown): void =>
    process.emitWarning(`a listener threw: ${describeError(error)}`, 'SpinoneWarning')
  try {
    const result = listener(value)
    if (result instanceof Promise) result.catch(warn)
  } catch (error) {
    warn(error)
  }
}
