/** By prototype chain and not by identity, since Jest runs tests in another realm. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** Refuses what is no plain object, and any key that is not known. */
export function checkKeys(what: string, given: unknown, known: readonly string[]): void {
  if (!isPlainObject(given)) throw new TypeError(`${what} must be a plain object`)
  const unknown = Object.keys(given).find((key) => !known.includes(key))
  if (unknown !== undefined) {
    throw new TypeError(`unknown key "${unknown}" in ${what}; the known ones are ${known.join(', ')}`)
  }
}

export const messageOf = (error: unknown): string => String((Object(error) as Partial<Error>).message ?? error)
