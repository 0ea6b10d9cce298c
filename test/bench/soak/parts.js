// One part of the soak, in a process of its own. A failed assertion, an uncaught error or a warning fails it.
import assert from 'node:assert/strict'
import * as spinone from '../../../dist/index.js'
import { closeAndCheck, inLanes, megabytes, settledHeap } from './measures.js'

const {
  asFetch,
  breaker,
  cache,
  clientCredentials,
  coalesce,
  cookies,
  createClient,
  latest,
  redirects,
  reply,
  resilient,
  retry,
  throttle,
} = spinone
const { part, url, calls } = JSON.parse(process.argv[2])

process.report.excludeNetwork = true
process.on('warning', (warning) => assert.fail(warning))

/** One call in ten has one of these faults, and must end as it says. */
const FAULTS = { reset: 'ECONNRESET', stall: 'ETIMEDOUT', cut: 'ECONNRESET', expired: undefined, cancel: 'ECANCELED' }
const KINDS = Object.keys(FAULTS)

const auth = clientCredentials({ tokenUrl: `${url}/token`, clientId: 'soak', clientSecret: 'soak-secret' })
const serviceClient = () => createClient({ baseUrl: url, negotiate: [retry({ backoff: 1 }), redirects(), auth] })
/** The service refuses so many tokens that the client at times stops fetching more, and passes the 401 on. */
const isBraked = (kind, { status }) => kind === 'expired' && status === 401
const kindOf = (id) => (id % 10 === 0 ? KINDS[(id / 10) % KINDS.length] : 'ok')

/** One in three is a POST, and one in seven is awaited. */
function mixedCall(client, id, counts) {
  const kind = kindOf(id)
  const timeout = kind === 'stall' ? { response: 20 } : 120_000
  const options = { url: '/{kind}/{id}', params: { kind, id }, timeout, json: id % 3 === 0 ? { id } : undefined }
  return new Promise((resolve) => {
    const check = (report) => {
      counts[id]++
      const code = isBraked(kind, report) ? 'ESTATUS' : FAULTS[kind]
      const expected = [code, code ? undefined : id]
      assert.deepEqual([report.code, report.body?.id], expected, JSON.stringify(report))
      if (!report.ok) assert.doesNotMatch(JSON.stringify(report), /soak-/)
      resolve()
    }
    const call = client.fetch(options, id % 7 === 0 ? undefined : (_error, _body, report) => check(report))
    call.then?.(check)
    if (kind === 'cancel') setTimeout(call.cancel, id % 11)
  })
}

/** As `mixedCall`, through `fetch`. One body in eleven is cancelled unread. */
async function fetchCall(fetch, id, counts) {
  const kind = kindOf(id)
  const waits = kind === 'stall' || kind === 'cancel'
  const init = {
    signal: waits ? AbortSignal.timeout(id % 21) : null,
    ...(id % 3 === 0 && { method: 'POST', body: '{}' }),
  }
  const read = async (response) =>
    (kind === 'ok' && id % 11 === 0) || isBraked(kind, response)
      ? (await response.body.cancel(), id)
      : (await response.json()).id
  const got = await fetch(`${url}/${kind}/${id}`, init)
    .then(read)
    .catch((error) => error.cause?.code ?? error.name)
  counts[id]++
  assert.equal(got, waits ? 'TimeoutError' : (FAULTS[kind] ?? id))
}

async function manyCalls(client, call) {
  const counts = new Uint8Array(calls)
  async function run(from, to) {
    let running = true
    const lanes = inLanes(from, to, 100, (id) => call(id, counts)).finally(() => (running = false))
    // At the end of a run only the retries of faulty calls are left, which alone a breaker rightly takes for an outage.
    while (running) assert.equal((await client.get('/ok/0')).code, undefined)
    await lanes
  }
  // A short run has to be well under way before the compiler has stopped adding to the heap.
  const warm = Math.max(calls / 10, Math.min(calls / 2, 100_000))
  await run(0, warm)
  const first = await settledHeap()
  await run(warm, calls)
  const last = await settledHeap()
  await checkMixed(client, counts)
  const heaps = `heap ${megabytes(first)} after ${warm} and ${megabytes(last)} at the end`
  assert.ok(last <= first * 1.1, heaps)
  return `${calls} calls, 10% with a fault, one right result each; ${heaps}`
}

async function checkMixed(client, counts) {
  assert.equal((await client.get('/repeats')).body, 0, 'a POST landed twice')
  await closeAndCheck(client)
  assert.ok(counts.every((reports) => reports === 1))
}

async function cpuTime(work) {
  const times = []
  for (let run = 0; run < 3; run++) {
    globalThis.gc()
    const before = process.cpuUsage()
    await work()
    const { user, system } = process.cpuUsage(before)
    times.push(user + system)
  }
  return Math.min(...times)
}

async function count(iterable) {
  let items = 0
  for await (const item of iterable) items += item === undefined ? 0 : 1
  return items
}

const parts = {
  mixed() {
    const client = serviceClient()
    return manyCalls(client, (id, counts) => mixedCall(client, id, counts))
  },

  async fleet() {
    let lookups = 0
    // Each answer drops one of the name's five addresses, and brings a new address.
    const lookup = (_name, _options, callback) => {
      lookups++
      callback(
        null,
        [0, 1, 2, 3, 4].map((at) => ({ address: `127.0.1.${((lookups + at) % 250) + 1}`, family: 4 })),
      )
    }
    const negotiate = resilient({ auth, retry: { backoff: 1 }, balance: { refresh: 100 } })
    const client = createClient({ baseUrl: url.replace('127.0.0.1', 'fleet.test'), lookup, negotiate })
    return `${await manyCalls(client, (id, counts) => mixedCall(client, id, counts))}; ${lookups} changes of address`
  },

  fetch() {
    const client = serviceClient()
    const fetch = asFetch(client)
    return manyCalls(client, (id, counts) => fetchCall(fetch, id, counts))
  },

  async burst() {
    const client = serviceClient()
    const counts = new Uint8Array(10_000)
    await inLanes(0, counts.length, counts.length, (id) => mixedCall(client, id, counts))
    await checkMixed(client, counts)
    return `${counts.length} calls at once, one right report each`
  },

  async origins() {
    const transport = ({ url: target }) =>
      target.includes('0.localhost')
        ? reply({ status: 503 })
        : reply({ json: target, headers: { 'cache-control': 'max-age=600', 'set-cookie': 'a=b' } })
    const key = (request) => request.url
    const negotiate = [
      latest(key),
      redirects(),
      cookies(),
      cache({ memory: 2 ** 21 }),
      coalesce(),
      retry({ backoff: 0 }),
      breaker(),
      throttle({ key }),
    ]
    const client = createClient({ transport, negotiate })
    const heaps = []
    for (let from = 0; from < 30_000; from += 10_000) {
      await inLanes(from, from + 10_000, 50, async (id) =>
        assert.equal((await client.get(`http://host${id}.localhost/`)).ok, id % 10 !== 0),
      )
      heaps.push(await settledHeap())
    }
    await closeAndCheck(client)
    const summary = `heap after each 10000 new origins: ${heaps.map(megabytes).join(', ')}`
    assert.ok(heaps[2] <= heaps[0] * 1.1, summary)
    return summary
  },

  async scaling() {
    const client = createClient({ baseUrl: url })
    const streamed = (name, parse, items) => async (size) =>
      assert.equal(await count((await client.get(`/${name}/${size}`, { parse })).body), items ?? size)
    const queued = (options) => (size) =>
      inLanes(0, size, size, async (id) => assert.equal((await client.get(`/ok/${id}`, options)).body.id, id))
    const loads = {
      body: [200_000, async (size) => assert.equal((await client.get(`/list/${size}`)).body.length, size)],
      records: [100_000, streamed('lines', 'ndjson')],
      'one record': [3_000_000, streamed('line', 'ndjson', 1)],
      events: [100_000, streamed('events', 'sse')],
      'connection queue': [2000, queued({ connections: 10 })],
      'throttle queue': [2000, queued({ negotiate: [throttle({ concurrency: 10, queue: 100_000 })] })],
    }
    const ratios = []
    for (const [name, [size, work]] of Object.entries(loads)) {
      const ratio = (await cpuTime(() => work(size * 10))) / (await cpuTime(() => work(size)))
      // Quadratic work would show as a hundred.
      assert.ok(ratio < 35, `ten times the ${name} costs ${ratio} times as much`)
      ratios.push(`${name} ${ratio.toFixed(1)}`)
    }
    await closeAndCheck(client)
    return `CPU time for ten times the size: ${ratios.join(', ')}`
  },

  async excess() {
    const client = createClient({ baseUrl: url })
    const parsers = { 'endless-line': 'ndjson', 'endless-event': 'sse' }
    const times = []
    for (const name of [
      'endless-body',
      'tiny-chunks',
      'endless-gzip',
      'endless-line',
      'endless-event',
      'nested-arrays',
      'nested-objects',
    ]) {
      const before = performance.now()
      const report = await client.get(`/${name}`, {
        parse: parsers[name],
        limit: name === 'tiny-chunks' ? 4e6 : undefined,
      })
      const { code } = report.ok ? await count(report.body).catch((error) => error) : report
      assert.equal(code, 'ETOOLARGE', name)
      times.push(`${name} ${Math.round(performance.now() - before)} ms`)
    }
    await closeAndCheck(client)
    return `ETOOLARGE under a 256 MiB heap: ${times.join(', ')}`
  },
}

console.log(await parts[part]())
