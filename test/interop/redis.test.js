import { fork, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { Redis } from 'ioredis'
import { closedPort, send, sleep, test, until } from '../support/harness.js'

if (spawnSync('redis-server', ['--version']).error)
  throw new Error('redis-server is missing: apt-get install redis-server')

async function stop(child) {
  if (child.exitCode === null && child.signalCode === null && child.kill('SIGKILL')) await once(child, 'exit')
}

/** Redis, a token endpoint, an API, and two processes that call it. */
async function fleet({ serve, folder, after }, limit = { points: 1000, duration: 60 }) {
  const { port } = new URL(await closedPort())
  const redisUrl = `redis://127.0.0.1:${port}`
  const dir = await folder()
  async function startRedis() {
    const child = spawn('redis-server', ['--bind', '127.0.0.1', '--port', port, '--save', '', '--dir', dir])
    after(() => stop(child))
    let log = ''
    child.stdout.on('data', (chunk) => (log += chunk))
    await until(() => /Ready to accept/i.test(log))
    return child
  }
  const server = await startRedis()
  const issuer = await serve((_, response, number) =>
    send(response, 200, { access_token: `token-${number}`, token_type: 'Bearer', expires_in: 600 }),
  )
  const api = await serve((request, response, number) => {
    request.at = Date.now()
    const { authorization } = request.headers
    if (authorization === api.revoked) return send(response, 401)
    send(
      response,
      200,
      { number, authorization },
      { 'cache-control': request.url === '/cached' ? 'max-age=600' : 'no-store' },
    )
  })
  async function replica() {
    const child = fork(
      new URL('redis-replica.js', import.meta.url),
      [JSON.stringify({ redisUrl, baseUrl: api.url, tokenUrl: issuer.url, limit })],
      { execArgv: [] },
    )
    after(() => stop(child))
    await once(child, 'message')
    return async (...calls) => {
      child.send(calls)
      const [{ reports, events }] = await once(child, 'message')
      return { ...reports[0], reports, events }
    }
  }
  const [one, two] = await Promise.all([replica(), replica()])
  return { one, two, api, issuer, server, startRedis, redisUrl }
}

test('two processes share one token, and the one that replaces it', async (t, kit) => {
  const { one, two, api, issuer } = await fleet(kit)
  for (const token of ['Bearer token-1', 'Bearer token-2']) {
    for (const call of [one, two]) t.equal((await call({})).body.authorization, token)
    api.revoked = token
  }
  t.equal(issuer.requests.length, 2)
})

test('two processes share one rate limit', async (t, kit) => {
  const { one, two, api } = await fleet(kit, { points: 4, duration: 1 })
  const begun = Date.now()
  const results = await Promise.all([one, two].map((call) => call({}, {}, {}, {}, {}, {})))
  t.ok(results.every(({ reports, events }) => reports.every(({ ok }) => ok) && events.length === 0))
  // Each by itself would need two windows for its six. Together they need three.
  t.equal(api.requests.length, 12)
  api.requests.forEach(({ at }, index) =>
    t.ok(at - begun >= Math.floor(index / 4) * 1000 - 20, `request ${index + 1} waited for its window`),
  )
})

test('two processes share cache entries and their invalidation, each caller its own', async (t, kit) => {
  const { one, two, redisUrl } = await fleet(kit)
  const read = { url: '/cached', token: 'classified-ann' }
  await one(read)
  t.hasStrict(await two(read), { attempts: 0, body: { number: 1, authorization: 'Bearer classified-ann' } })
  t.hasStrict(await two({ ...read, token: 'classified-bob' }), {
    attempts: 1,
    body: { authorization: 'Bearer classified-bob' },
  })
  await two({ url: '/cached', method: 'PUT' })
  t.hasStrict(await one(read), { attempts: 1, body: { number: 4 } })

  const redis = new Redis(redisUrl)
  kit.after(() => redis.disconnect())
  const keys = await redis.keys('*')
  t.equal(keys.length, 5, 'two entries, their marker, the token and the limit')
  t.notMatch(JSON.stringify([keys, await redis.mget(keys)]), /classified/)
  for (const key of keys) t.ok((await redis.pttl(key)) > 0, 'it expires')
})

for (const trouble of ['stalls', 'goes down']) {
  test(`when Redis ${trouble}, calls go on with local state until it is back`, async (t, kit) => {
    const { one, two, server, startRedis } = await fleet(kit)
    await (trouble === 'stalls' ? server.kill('SIGSTOP') : stop(server))
    const first = await one({ url: '/cached' })
    t.equal(first.ok, true)
    t.strictSame([...new Set(first.events.map(({ feature }) => feature))].sort(), ['cache', 'throttle', 'token'])
    t.hasStrict(await one({ url: '/cached' }), { ok: true, attempts: 0 })

    await (trouble === 'stalls' ? server.kill('SIGCONT') : startRedis())
    let round = 0
    await until(async () => {
      await sleep(100)
      const read = { url: '/cached', token: `round-${++round}` }
      await one(read)
      return (await two(read)).attempts === 0
    })
    t.pass('they share again')
  })
}
