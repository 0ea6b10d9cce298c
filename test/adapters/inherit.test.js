import { once } from 'node:events'
import http2 from 'node:http2'
import { connect } from 'node:net'
import FakeTimers from '@sinonjs/fake-timers'
import fastify from 'fastify'
import { asFetch, breaker, createClient, inherit, reply } from 'spinone'
import { echo, send, test, until } from '../support/harness.js'
import { runNode } from '../support/script.js'

const asked = (headers) => inherit(new Request('http://127.0.0.1/', { headers }))
const silent = () => new Promise(() => {})

const fakeClock = () => FakeTimers.install({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })

test("the shortest of the caller's deadlines holds, junk is ignored, and none lengthens the client's", async (t) => {
  const clock = fakeClock()
  const remaining = (_request, _next, context) => reply({ json: context.remaining() })
  const client = createClient({ url: 'http://127.0.0.1/', timeout: 5000, negotiate: [remaining] })
  const cases = [
    [{ 'x-timeout-ms': '250' }, 250],
    [{ 'x-envoy-expected-rq-timeout-ms': '300' }, 300],
    [{ 'x-envoy-expected-rq-timeout-ms': '0' }, 5000],
    [{ 'connect-timeout-ms': '350' }, 350],
    [{ 'grpc-timeout': '2S' }, 2000],
    [{ 'grpc-timeout': '400m' }, 400],
    [{ 'grpc-timeout': '500000u' }, 500],
    [{ 'grpc-timeout': '1H' }, 5000],
    [{ 'x-timeout-ms': '900', 'grpc-timeout': '700m', 'connect-timeout-ms': 'soon' }, 700],
    ...['-1', '1e2', '0x10', '', 'NaN', '10, 20', '9'.repeat(400)].map((junk) => [{ 'x-timeout-ms': junk }, 5000]),
    ...['5', '5s', '123456789m'].map((junk) => [{ 'grpc-timeout': junk }, 5000]),
  ]
  const got = []
  for (const [headers] of cases) got.push([headers, (await client.fetch(asked(headers))).body])
  const shorter = await client.fetch({ ...asked({ 'x-timeout-ms': '250' }), timeout: 100 })
  const request = new Request('http://127.0.0.1/', { headers: { 'x-timeout-ms': '250' } })
  inherit(request)
  clock.tick(100)
  const later = await client.fetch({ ...inherit(request), timeout: 0 })
  clock.uninstall()
  t.strictSame(got, cases)
  t.equal(shorter.body, 100, 'a shorter timeout of the call wins')
  t.equal(later.body, 150, 'the time runs from the first inherit')
})

test('a deadline of 0 has passed, and nothing is sent', async (t, { service }) => {
  const { client, requests } = await service(echo)
  for (const headers of [{ 'x-timeout-ms': '0' }, { 'grpc-timeout': '0n' }, { 'connect-timeout-ms': '0' }]) {
    t.hasStrict(await client.get('/', asked(headers)), { code: 'ETIMEDOUT', delivery: 'unsent', retryable: false })
  }
  t.equal(requests.length, 0)
})

test('an inherited deadline is a timeout for the caller, and a cancel for negotiators', async (t) => {
  const clock = fakeClock()
  const seen = []
  const watch = (request, next) => next(request).then((outcome) => (seen.push(outcome.code), outcome))
  const client = createClient({
    url: 'http://127.0.0.1/',
    transport: silent,
    negotiate: [breaker({ minimum: 2 }), watch],
  })
  const reports = []
  for (let count = 0; count < 5; count++) {
    const call = client.fetch(asked({ 'x-timeout-ms': '10' }))
    await clock.tickAsync(10)
    reports.push(await call)
  }
  clock.uninstall()
  for (const report of reports) t.match(report, { code: 'ETIMEDOUT', status: 504, message: /inbound request passed/ })
  t.strictSame(seen, Array(5).fill('ECANCELED'))
})

test('the request id goes on, and no credential does', async (t, { service }) => {
  const { client } = await service(echo)
  const sent = async (headers, options) => (await client.get('/', { ...asked(headers), ...options })).body.headers
  const headers = await sent(
    { 'x-request-id': 'r-1', authorization: 'Bearer x', cookie: 'a=b' },
    { headers: { own: '1' } },
  )
  t.hasStrict(headers, { 'x-request-id': 'r-1', own: '1', authorization: undefined, cookie: undefined })
  t.equal((await sent({ 'x-request-id': 'r-1' }, { headers: { 'X-Request-Id': 'own' } }))['x-request-id'], 'own')
  t.equal((await sent({ 'x-request-id': 'r-1' }, { headers: { 'x-request-id': null } }))['x-request-id'], undefined)
  for (const id of ['x'.repeat(257), 'caf\xe9'])
    t.equal((await sent({ 'x-request-id': id }))['x-request-id'], undefined)
  t.throws(() => inherit('request'), { name: 'TypeError', message: /request that is being served/ })
  await t.rejects(client.get('/', { inbound: {} }), { name: 'TypeError', message: /inherit/ })
})

test('a caller that hangs up cancels all the calls made for it', async (t, { service, serve, after }) => {
  const { client, requests } = await service(() => {})
  let calls
  const start = (...given) => void (calls = Array.from({ length: 12 }, () => client.get('/', inherit(...given))))
  const app = fastify().get('/', (request, response) => start(request, response))
  after(() => app.close())
  const urls = [
    (await serve((request, response) => start(request, response))).url,
    (await serve((request) => start(request))).url,
    await app.listen({ host: '127.0.0.1', port: 0 }),
  ]
  const hangUp = async (end) => {
    await until(() => requests.length === 12)
    end()
    for (const report of await Promise.all(calls)) t.match(report, { code: 'ECANCELED', message: /caller .* hung up/ })
    requests.length = 0
  }
  for (const url of urls) {
    const socket = connect(new URL(url).port, '127.0.0.1')
    socket.write('GET / HTTP/1.1\r\nhost: a\r\n\r\n')
    await hangUp(() => socket.destroy())
  }
  const session = http2.connect((await serve(start, { create: http2.createServer, streaming: true })).url)
  const stream = session.request()
  await hangUp(() => stream.close(http2.constants.NGHTTP2_CANCEL))
  session.destroy()

  const controller = new AbortController()
  start(new Request('http://127.0.0.1/', { signal: controller.signal }))
  await hangUp(() => controller.abort())
  t.match(await client.get('/', inherit({ headers: {}, socket: { destroyed: true } })), {
    code: 'ECANCELED',
    attempts: 0,
  })
})

test('a fetch Request that the handler no longer holds still tells of a hang-up', async (t) => {
  const script = `
    import { createClient, inherit } from 'spinone'
    const controller = new AbortController()
    const client = createClient({ url: 'http://127.0.0.1/', transport: () => new Promise(() => {}) })
    const call = client.fetch(inherit(new Request('http://127.0.0.1/', { signal: controller.signal })))
    for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate), gc()
    controller.abort()
    console.log((await call).code)`
  t.equal((await runNode(['--expose-gc', '--input-type=module', '--eval', script])).stdout, 'ECANCELED\n')
})

test('a call goes on once the caller has its answer, and leaves no listener', async (t, { service }) => {
  let finish
  const inner = await service((_request, response) => (finish = () => send(response, 200, {})))
  for (const given of [(request, response) => [request, response], (request) => [request]]) {
    let call, socket, listeners
    const outer = await service((request, response) => {
      ;({ socket } = request)
      listeners = socket.listenerCount('close')
      call = inner.client.get('/', inherit(...given(request, response)))
      send(response, 202, {}, { connection: 'close' })
    })
    finish = undefined
    await outer.client.post('/', { json: {} })
    if (!socket.closed) await once(socket, 'close')
    await until(() => finish)
    finish()
    t.ok((await call).ok)
    t.ok(socket.listenerCount('close') <= listeners)
  }
})

test('the options of asFetch take what inherit gives', async (t, { service }) => {
  const { client, requests } = await service(echo)
  const fetch = asFetch(client)
  await (await fetch('/', { method: 'GET', ...asked({ 'x-request-id': 'a1' }) })).text()
  const error = await fetch('/', asked({ 'x-timeout-ms': '0' })).catch((thrown) => thrown)
  t.equal(error.cause.code, 'ETIMEDOUT')
  t.strictSame(
    requests.map(({ headers }) => headers['x-request-id']),
    ['a1'],
  )
})
