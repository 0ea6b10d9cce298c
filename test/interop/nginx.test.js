import { execFileSync } from 'node:child_process'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { createClient, ndjson, text, when } from 'spinone'
import tap from 'tap'
import { certificates } from '../support/certificates.js'
import { collect, test } from '../support/harness.js'
import { installed } from './support/daemon.js'
import { startGateway } from './support/gateway.js'

const { ca, client: identity } = await certificates()
const nginx = await startGateway()
tap.teardown(nginx.stop)

const WAYS = {
  'HTTP/1.1': { baseUrl: nginx.plain },
  'a Unix socket': { baseUrl: 'http://localhost', socketPath: nginx.socketPath },
  TLS: { baseUrl: nginx.secure, tls: { ca } },
  'HTTP/2 over TLS': { baseUrl: nginx.secure, tls: { ca }, http2: true },
  'HTTP/2 over cleartext': { baseUrl: nginx.h2c, http2: true },
}

for (const [way, options] of Object.entries(WAYS)) {
  test(`${way}: calls, uploads, gzip and streams`, async (t, { client }) => {
    const api = client(options)
    const first = await api.get('/connection')
    t.equal(first.body.protocol, options.http2 ? 'HTTP/2.0' : 'HTTP/1.1')
    const posted = await api.post('/post', { json: { a: 'é' } })
    t.match(posted, { headers: { 'content-encoding': 'gzip' }, body: { json: { a: 'é' } } })
    const body = Readable.from(Array(100).fill('a'.repeat(10_000)))
    t.equal((await api.put('/put', { body })).body.data.length, 1_000_000)
    const multipart = { a: '1', file: new File(['text'], 'a.txt') }
    t.match((await api.post('/post', { multipart })).body, { form: { a: '1' }, files: { file: 'text' } })
    const records = await api.get('/stream/5', { parse: when({ status: 200, type: 'application/json' }, ndjson()) })
    t.same(
      (await collect(records.body)).map(({ id }) => id),
      [0, 1, 2, 3, 4],
    )
    t.equal((await api.get('/connection')).body.id, first.body.id, 'all on one connection')
  })

  test(`${way}: nginx's own error pages are ESTATUS, and are not parsed`, async (t, { client }) => {
    const api = client(options)
    const page = (status) => ({
      stage: 'transport',
      code: 'ESTATUS',
      status,
      body: null,
      headers: { 'content-type': /html/ },
    })
    t.match(await api.get('/down'), { ...page(502), retryable: true })
    t.match(await api.get('/slow'), page(504))
    t.match(await api.get('/down', { parse: when(502, text()) }), { ok: false, body: /502 Bad Gateway/ })
    const source = Readable.from(Array(512).fill(Buffer.alloc(65_536)))
    for (const body of [Buffer.alloc(32 * 1024 * 1024), source]) t.match(await api.post('/post', { body }), page(413))
    t.ok(source.destroyed)
    t.match(await api.post('/drop'), { stage: 'transport', status: 502, delivery: 'unknown', attempts: 1 })
    t.match(await api.get('/connection'), { ok: true })
  })
}

for (const http2 of [false, true]) {
  test(`a client certificate${http2 ? ', with HTTP/2' : ''}`, async (t, { client }) => {
    const api = client({ baseUrl: nginx.mutual, tls: { ca, ...identity }, http2 })
    t.match(await api.get('/connection'), { body: { client: 'CN=spinone test client' } })
    t.match(await api.get('/connection', { tls: { ca } }), { code: 'ESTATUS', status: 400 })
    t.match(await api.get('/connection', { tls: identity }), { code: 'ETLS', delivery: 'unsent' })
  })

  test(`no POST is lost when nginx retires a connection${http2 ? ', with GOAWAY' : ''}`, async (t, { client }) => {
    const api = client({ baseUrl: nginx.secure, tls: { ca }, http2, connections: http2 ? 2 : 1 })
    const outcomes = new Set()
    const connections = new Set()
    const worker = async () => {
      for (let count = 0; count < 50; count++) {
        const { message, body } = await api.post('/connection', { json: count })
        outcomes.add(message ?? 'ok')
        connections.add(body?.id)
      }
    }
    // nginx allows 1000 requests on a connection.
    await Promise.all(Array.from({ length: 50 }, worker))
    t.same([...outcomes], ['ok'])
    t.ok(connections.size >= 3)
  })
}

test('a client certificate from a PKCS #12 file that openssl made', async (t, { client, folder }) => {
  const path = join(await folder(), 'client.pem')
  await writeFile(path, identity.key + identity.cert)
  const pfx = execFileSync(installed('/usr/bin/openssl', 'openssl'), [
    'pkcs12',
    '-export',
    '-in',
    path,
    '-passout',
    'pass:sesame',
  ])
  const report = await client({ tls: { ca, pfx, passphrase: 'sesame' } }).get(`${nginx.mutual}/connection`)
  t.match(report.body, { client: 'CN=spinone test client' })
  t.throws(() => createClient({ tls: { pfx, passphrase: 'wrong' } }), { name: 'TypeError', message: /cannot be used/ })
})

test('the wrong protocol for a port is named', async (t, { client }) => {
  const api = client({ tls: { ca } })
  t.match(await api.get(nginx.plain.replace('http', 'https')), { code: 'ETLS', message: /does not speak TLS/ })
  t.match(await api.get(nginx.plain, { http2: true }), { code: 'EPROTO', message: /did not answer in HTTP\/2/ })
  t.match(await api.get(nginx.h2c), { code: 'EPROTO', message: /did not answer in HTTP/ })
  t.match(await api.get(nginx.secure.replace('https', 'http')), { code: 'ESTATUS', status: 400 })
})
