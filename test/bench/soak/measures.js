import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'

export const megabytes = (bytes) => `${(bytes / 2 ** 20).toFixed(1)} MiB`

export async function settledHeap() {
  for (let pass = 0; pass < 3; pass++) {
    await sleep(20)
    globalThis.gc()
  }
  return process.memoryUsage().heapUsed
}

/** Runs `work(index)` for each index from `from` up to `to`, `lanes` at a time. */
export function inLanes(from, to, lanes, work) {
  const lane = async () => {
    while (from < to) await work(from++)
  }
  return Promise.all(Array.from({ length: lanes }, lane))
}

/** No timer may be left once the calls are over, and no socket, referenced or not, once the client is closed. */
export async function closeAndCheck(client) {
  await sleep(200)
  assert.deepEqual(
    process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout'),
    [],
  )
  await client.close()
  await sleep(50)
  assert.deepEqual(
    process.report.getReport().libuv.filter(({ type }) => type === 'tcp'),
    [],
  )
}
