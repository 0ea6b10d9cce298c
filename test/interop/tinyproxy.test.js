import { Readable } from 'node:stream'
import { redirects } from 'spinone'
import tap from 'tap'
import { certificates } from '../support/certificates.js'
import { closedPort, test } from '../support/harness.js'
import { startGateway } from './support/gateway.js'
import { startTinyproxy } from './support/tinyproxy.js'

const { ca, client: identity } = await certificates()
const nginx = await startGateway()
const { h2c, secure, mutual } = nginx.ports
const tinyproxy = await startTinyproxy({ user: 'user', password: 'right-secret', tunnelPorts: [h2c, secure, mutual] })
tap.teardown(() => Promise.all([tinyproxy.stop(), nginx.stop()]))

const withPassword = (password) => tinyproxy.url.replace('//', `//user:${password}@`)
const proxy = withPassword('right-secret')

test('plain http is forwarded', async (t, { client }) => {
  const api = client({ baseUrl: nginx.plain, proxy })
  for (const body of ['text', Readable.from(['te', 'xt'])]) {
    const report = await api.post('/post', { body, headers: { 'content-length': 4 }, query: { show_env: 1 } })
    t.match(report, { body: { data: 'text', headers: { Via: /tinyproxy/ } } })
    t.equal(report.body.headers['Proxy-Authorization'], undefined)
  }
  t.match((await api.post('/post', { multipart: { a: new Blob(['1']) } })).body, { files: { a: '1' } })
})

for (const [name, options] of Object.entries({
  https: { baseUrl: nginx.secure },
  'https with a client certificate': { baseUrl: nginx.mutual, tls: { ca, ...identity } },
  'HTTP/2': { baseUrl: nginx.secure, http2: true },
  'cleartext HTTP/2': { baseUrl: nginx.h2c, http2: true },
})) {
  test(`${name} is tunnelled`, async (t, { client }) => {
    const ports = []
    const onEvent = ({ connection }) => connection && ports.push(connection.port)
    const api = client({ proxy, tls: { ca }, onEvent, ...options })
    const first = await api.get('/connection')
    t.equal(first.body.protocol, options.http2 ? 'HTTP/2.0' : 'HTTP/1.1')
    const { body } = await api.post('/post', { body: Readable.from(['te', 'xt']) })
    t.same([body.data, body.headers['Proxy-Authorization']], ['text', undefined])
    t.equal((await api.get('/connection')).body.id, first.body.id, 'the tunnel is kept')
    t.same(ports, Array(3).fill(tinyproxy.ports.plain))
  })
}

test('refusals', async (t, { client }) => {
  const api = client({ tls: { ca } })
  for (const url of [nginx.plain, nginx.secure]) {
    t.match(await api.post(url, { proxy: tinyproxy.url }), { code: 'EPROXY', delivery: 'unsent', message: /407/ })
    const wrong = await api.post(url, { proxy: withPassword('wrong-secret') })
    // tinyproxy answers a wrong password with 401, which a forwarded call cannot tell from the server's own.
    t.match(wrong, url === nginx.plain ? { ok: false, code: /ESTATUS|EPROXY/ } : { code: 'EPROXY', message: /40[17]/ })
    t.notMatch(JSON.stringify(wrong), 'wrong-secret')
  }
  const barred = (await closedPort()).replace('http', 'https')
  t.match(await api.get(barred, { proxy }), { code: 'EPROXY', retryable: false, message: /refused a tunnel .*403/ })
})

test('a redirect leaves the proxy for a host that is exempt', async (t, { client }) => {
  const ports = []
  const report = await client().get(`${nginx.plain}/redirect-to`, {
    query: { url: `${nginx.secure}/get` },
    proxy: { url: proxy, noProxy: `127.0.0.1:${secure}` },
    tls: { ca },
    negotiate: [redirects()],
    onEvent: ({ connection }) => connection && ports.push(connection.port),
  })
  t.match(report, { ok: true })
  t.same(ports, [tinyproxy.ports.plain, secure])
})
