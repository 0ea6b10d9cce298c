import { PassThrough } from 'node:stream'
import { collect, drain, echo, send, sleep, test, until } from '../support/harness.js'
import { MIB, PROTOCOLS, ca, endless, lookupOf, overTls, silentServer, startProxy } from './support.js'

/** Ways to get stuck before a request is written. Each gives its options, and a way to see that it is stuck. */
const STALLS = {
  'looking up the host name': () => {
    let asked = false
    return {
      options: { url: 'http://name.test', lookup: () => (asked = true) },
      stuck: () => asked,
      sockets: new Set(),
    }
  },
  'making the TLS handshake': async ({ listen }) => {
    const { url, sockets } = await listen(silentServer(), { scheme: 'https' })
    return { options: { url }, stuck: () => [...sockets].some(({ bytesRead }) => bytesRead > 0), sockets }
  },
  'waiting for the proxy to open a tunnel': async ({ listen }) => {
    const { url, sockets, seen } = await startProxy(listen, { tunnel: () => {} })
    return { options: { url: 'https://name.test', proxy: url }, stuck: () => seen.length > 0, sockets }
  },
  'making the TLS handshake, in a tunnel': async ({ listen }) => {
    let greeted = false
    const tunnel = (socket) => socket.on('data', () => (greeted = true)).write('HTTP/1.1 200 OK\r\n\r\n')
    const { url, sockets } = await startProxy(listen, { tunnel })
    return { options: { url: 'https://name.test', proxy: url }, stuck: () => greeted, sockets }
  },
}

for (const [name, stall] of Object.entries(STALLS)) {
  for (const http2 of [false, true]) {
    const activity = name.split(',')[0]
    test(`cancel and connect timeout while ${name}${http2 ? ', with http2' : ''}`, async (t, kit) => {
      const { options, stuck, sockets } = await stall(kit)
      const api = kit.client({ ...options, http2, method: 'POST' })
      const call = api.fetch({})
      await until(stuck)
      call.cancel()
      t.match(await call, { code: 'ECANCELED', stage: 'transport', delivery: 'unsent', message: `while ${activity}` })
      await until(() => sockets.size === 0)
      const expired = { code: 'ETIMEDOUT', status: 504, stage: 'transport', delivery: 'unsent', retryable: true }
      // On a busy machine the time may pass in an earlier step.
      await until(async () => {
        const report = await api.fetch({ timeout: { connect: 60 } })
        t.match(report, expired)
        return report.message === `the connect timeout of 60 ms passed while ${activity}`
      })
      await until(() => sockets.size === 0)
    })
  }
}

test('a call cancelled as its socket connects leaves no socket', async (t, { serve, client }) => {
  const server = await serve(echo)
  const lookup = (_name, _options, callback) => {
    callback(null, '127.0.0.1', 4)
    process.nextTick(() => call.cancel())
  }
  const call = client({ lookup }).post(`http://name.test:${server.port}`)
  t.match(await call, { code: 'ECANCELED', delivery: 'unsent', message: /while connecting$/ })
  await sleep(20)
  await until(() => server.sockets.size === 0)
  t.equal(server.requests.length, 0)
})

for (const { protocol, where, options } of PROTOCOLS) {
  test(`${protocol}: each timeout names its phase`, async (t, { serve, client }) => {
    const server = await serve(
      (request, response) => {
        if (request.url === '/warm') send(response, 200, 1)
        if (request.url === '/body') response.write('a')
      },
      { ...where, streaming: true },
    )
    const api = client({ baseUrl: server.url, parse: 'text', ...options })
    const expires = async (url, given, message, delivery) => {
      await until(async () => {
        await api.get('/warm')
        const report = await api.fetch({ url, ...given })
        t.match(report, { code: 'ETIMEDOUT', status: 504, stage: 'transport' })
        return report.message === message && report.delivery === delivery
      })
    }
    await expires(
      '/',
      { timeout: { response: 40 } },
      'the response timeout of 40 ms passed while waiting for the response',
      'unknown',
    )
    await expires('/', { timeout: 40 }, 'the total timeout of 40 ms passed while waiting for the response', 'unknown')
    await expires(
      '/',
      { timeout: 40, body: endless },
      'the total timeout of 40 ms passed while sending the request',
      'unknown',
    )
    await expires('/body', { timeout: 40 }, 'the total timeout of 40 ms passed while reading the body', 'answered')
    await expires(
      '/body',
      { timeout: { idle: 40 } },
      'the idle timeout of 40 ms passed while reading the body',
      'answered',
    )
    const { body } = await api.get('/body', { parse: 'stream', timeout: { idle: 40 } })
    t.match((await drain(body)).error, { code: 'ETIMEDOUT', message: /idle timeout/ })
  })

  test(`${protocol}: the response timeout starts when the payload is sent`, async (t, { serve, client }) => {
    const server = await serve(() => {}, { ...where, streaming: true })
    const api = client({ baseUrl: server.url, timeout: { response: 20 }, ...options })
    const source = new PassThrough()
    source.write('a')
    let reports = 0
    const calls = [source, Buffer.alloc(32 * MIB)].map((body) => api.post('/', { body }).finally(() => reports++))
    await until(() => server.requests.length === 2)
    await sleep(100)
    t.equal(reports, 0)
    source.end()
    for (const request of server.requests) request.resume()
    t.match(await Promise.all(calls), Array(2).fill({ message: /the response timeout/ }))
  })

  test(`${protocol}: the time that a reader takes is not idleness`, async (t, { serve, client }) => {
    const server = await serve((_request, response) => send(response, 200, Buffer.alloc(MIB)), where)
    const { body } = await client(options).get(server.url, { parse: 'stream', timeout: { idle: 500 } })
    await sleep(700)
    t.equal(Buffer.concat(await collect(body)).length, MIB)
  })
}

test('timings have the phases that happened, and a kept connection has none of its own', async (t, {
  serve,
  client,
}) => {
  const phases = ({ timings }) => Object.keys(timings).sort().join(' ')
  const late = (_request, response) => {
    setTimeout(() => response.write('a'), 30)
    setTimeout(() => response.end('b'), 60)
  }
  const [plain, secure] = [await serve(late), await serve(late, overTls())]
  const api = client({ tls: { ca }, lookup: lookupOf('127.0.0.1'), parse: 'text' })
  const url = `https://localhost:${secure.port}`
  const first = await api.get(url)
  t.equal(phases(first), 'body connect dns response tls total')
  const { total, ...parts } = first.timings
  t.ok(parts.response >= 25 && Object.values(parts).every((time) => time >= 0))
  t.ok(Object.values(parts).reduce((sum, time) => sum + time) <= total + 1)
  t.equal(phases(await api.get(url)), 'body response total')
  t.equal(phases(await api.get(plain.url)), 'body connect response total')
  t.equal(phases(await api.get(url, { tls: null })), 'connect dns total', 'as far as it got')
})
