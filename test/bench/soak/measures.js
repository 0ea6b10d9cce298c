import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'

/** The timers that are still to fire. Node's own list leaves out those that are unref'd. */
const timers = new Set()
const { setTimeout: start, clearTimeout: clear } = globalThis
globalThis.clearTimeout = (timer) => (timers.delete(timer), clear(timer))
globalThis.setTimeout = (callback, delay, ...given) => {
  const timer = start(() => (timers.delete(timer), callback(...given)), delay)
  timers.add(timer)
  return timer
}

export const megabytes = (bytes) => `${(bytes / 2 ** 20).toFixed(1)} MiB`

/** With the Buffers, which lie outside the heap proper. */
export async function settledHeap() {
  for (let pass = 0; pass < 3; pass++) {
    await sleep(20)
    globalThis.gc()
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

/** Runs `work(index)` for each index from `from` up to `to`, `lanes` at a time. */
export function inLanes(from, to, lanes, work) {
  const lane = async () => {
    while (from < to) await work(from++)
  }
  return Promise.all(Array.from({ length: lanes }, lane))
}

/** No timer may hold the process once the calls are over. None at all, nor a socket, may be left after `close`. */
export async function closeAndCheck(client) {
  await sleep(200)
  assert.ok(!process.getActiveResourcesInfo().includes('Timeout'))
  await client.close()
  // undici's own clock ticks twice more.
  await sleep(1200)
  assert.equal(timers.size, 0)
  assert.deepEqual(
    process.report.getReport().libuv.filter(({ type }) => type === 'tcp'),
    [],
  )
}
