import { readFileSync } from 'node:fs'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Ajv } from 'ajv'
import { createClient } from 'spinone'
import tap from 'tap'
import { busyRequests, forget, leftOver, liveTimers, openSockets } from './leaks.js'
import { httpServer, listen, rawServer } from './servers.js'

export { closedPort, echo, send } from './servers.js'
export { sleep }

/**
 * A tap test that gets servers and clients of its own, and fails if a call, request, timer or socket outlives it.
 *
 *   test('name', async (t, { serve, client }) => {
 *     const server = await serve((request, response) => send(response, 200, { id: 7 }))
 *     t.match(await client({ baseUrl: server.url }).get('/'), { ok: true })
 *   })
 */
export function test(name, body) {
  return tap.test(name, async (t) => {
    const clients = []
    const cleanUps = []
    const keep = (running) => {
      cleanUps.push(running.close)
      return running
    }
    const kit = {
      serve: async (handler, options) => keep(await httpServer(handler, options)),
      serveRaw: async (handler, options) => keep(await rawServer(handler, options)),
      listen: async (server, options) => keep(await listen(server, options)),
      client: (options) => clients[clients.push(createClient(options)) - 1],
      /** A server, and a client that has it as its base. */
      async service(handler, options) {
        const server = await kit.serve(handler)
        return Object.assign(server, { client: kit.client({ baseUrl: server.url, ...options }) })
      },
      async folder() {
        const path = await mkdtemp(join(tmpdir(), 'spinone-'))
        cleanUps.push(() => rm(path, { recursive: true, force: true }))
        return path
      },
      /** Runs after the clients have closed, last first. */
      after: (cleanUp) => void cleanUps.push(cleanUp),
    }
    forget()
    const leaks = []
    try {
      await body(t, kit)
      leaks.push(...(await leftOver(() => [...busyRequests(), ...liveTimers()])))
      let closing = clients.length
      for (const client of clients) client.close().then(() => closing--)
      leaks.push(...(await leftOver(() => (closing > 0 ? ['a call that never ended'] : []))))
    } finally {
      await Promise.all(clients.map((client) => client.destroy()))
      for (const cleanUp of cleanUps.reverse()) await cleanUp()
    }
    leaks.push(...(await leftOver(() => [...openSockets(), ...liveTimers()])))
    t.strictSame(leaks, [], 'nothing leaked')
  })
}

/** Waits until `condition` holds, and fails after ten seconds. */
export async function until(condition) {
  for (const deadline = Date.now() + 10_000; !(await condition()); await sleep(2)) {
    if (Date.now() > deadline) throw new Error(`never true: ${condition}`)
  }
}

export async function collect(iterable) {
  const items = []
  for await (const item of iterable) items.push(item)
  return items
}

/** All that an iterable gives, and the error that ended it, if any. */
export async function drain(iterable) {
  const items = []
  try {
    for await (const item of iterable) items.push(item)
    return { items }
  } catch (error) {
    return { items, error }
  }
}

let validateReport

/** How a report departs from the published schema; empty where it fits. */
export function schemaErrors(report) {
  const path = new URL(import.meta.resolve('spinone/report.schema.json'))
  validateReport ??= new Ajv({ strict: false, allErrors: true }).compile(JSON.parse(readFileSync(path, 'utf8')))
  return validateReport(JSON.parse(JSON.stringify(report))) ? [] : validateReport.errors
}
