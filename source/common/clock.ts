// The one clock. Each function reads its global when it is called, so a test runner's fake timers drive them all.
import { scheduler } from 'node:timers/promises'

/** Node fires a longer timer at once. */
export const LONGEST_DELAY = 2 ** 31 - 1

export type Timer = NodeJS.Timeout

/** A timeout that fires late waits this share of its lateness more, and this many milliseconds at most. */
const GRACE_SHARE = 0.25
const LONGEST_GRACE = 250

/** Timeouts that have passed and wait for pending I/O to be read, each with the timer of its grace if it has one. */
const passed = new Map<Timer, Timer | undefined>()
const resolved = Promise.resolve()

const real = { Date, performance, setTimeout }
let source: { now(): number } = performance
/** In an object, since V8 would allocate for each fraction that is stored in a variable of a module. */
const reading = { offset: 0, latest: 0 }

/** Milliseconds from an arbitrary start, for durations and windows. This time never goes back. */
export function now(): number {
  // node:test fakes the timers and Date, and leaves `performance` running.
  const faked = Date !== real.Date && setTimeout !== real.setTimeout && performance === real.performance
  const current = faked ? Date : performance
  const time = current.now()
  // A fake clock has a start of its own. A whole offset keeps sums of its whole milliseconds exact.
  if (current !== source || time + reading.offset < reading.latest) {
    source = current
    reading.offset = Math.ceil(reading.latest - time)
  }
  return (reading.latest = time + reading.offset)
}

/** What `now()` last gave to any caller. It costs nothing, and serves where the clock is known to have just been read. */
export const lastReading = (): number => reading.latest

/** Milliseconds since 1970, for times that servers or other processes share. */
export const wallTime = (): number => Date.now()

/** Milliseconds between two readings of `now()`, to the microsecond. */
export const elapsed = (from: number, to: number): number => Math.round((to - from) * 1000) / 1000

export function startTimer(callback: () => void, delay: number): Timer {
  return setTimeout(callback, Math.min(delay, LONGEST_DELAY))
}

/**
 * A timer that gives up on a peer. Node runs timers before it reads sockets, so after a blocked event loop a plain
 * timer would blame the peer for an answer that has arrived. `callback` gets the time at which the timer fired.
 */
export function startTimeout(callback: (firedAt: number) => void, delay: number): Timer {
  const due = now() + delay
  const faked = setTimeout !== real.setTimeout
  const timer = startTimer(() => {
    const firedAt = now()
    // A fake timer is never late, and the test that moves it expects the effect at once.
    if (faked && firedAt <= due) return callback(firedAt)
    const expire = (): void => nextTurn(() => passed.delete(timer) && callback(firedAt))
    // After a long block one turn is not enough: a handshake or a compressed body takes several.
    const grace = Math.min((firedAt - due) * GRACE_SHARE, LONGEST_GRACE)
    passed.set(timer, grace < 2 ? undefined : startTimer(expire, grace))
    if (grace < 2) expire()
  }, delay)
  return timer
}

export function stopTimer(timer: Timer | undefined): void {
  if (timer === undefined) return
  clearTimeout(timer)
  if (passed.size > 0) forget(timer)
}

/** Starts the delay of a running timer again. */
export function restartTimer(timer: Timer): void {
  if (passed.size > 0) forget(timer)
  timer.refresh()
}

function forget(timer: Timer): void {
  clearTimeout(passed.get(timer))
  passed.delete(timer)
}

/** As `setImmediate`. No test runner fakes the scheduler, so fake timers do not hold `callback` up. */
export function nextTurn(callback: () => void): void {
  void scheduler.yield().then(callback)
}

/** As `queueMicrotask`, which Jest fakes. */
export function nextMicrotask(callback: () => void): void {
  void resolved.then(callback)
}
