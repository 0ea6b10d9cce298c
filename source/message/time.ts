/** Node fires a longer timer at once. */
export const LONGEST_DELAY = 2 ** 31 - 1

export function startTimer(callback: () => void, delay: number): NodeJS.Timeout {
  return setTimeout(callback, Math.min(delay, LONGEST_DELAY))
}

/** Milliseconds between two readings of `performance.now()`, to the microsecond. */
export const elapsed = (from: number, to: number): number => Math.round((to - from) * 1000) / 1000
