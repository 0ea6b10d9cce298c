import { gzipSync } from 'node:zlib'
import { basic, bearer, failure, json, redirects, text, when } from 'spinone'
import { closedPort, schemaErrors, send, test } from '../support/harness.js'

const JSON_TYPE = { 'content-type': 'application/json' }

function isPlain(t, report) {
  t.strictSame(schemaErrors(report), [])
  t.strictSame(JSON.parse(JSON.stringify(report)), report)
  t.strictSame(structuredClone(report), report)
}

test('a success has every field of the design', async (t, { service }) => {
  const { client, url } = await service((_, response) =>
    response.writeHead(201, 'Made', { ...JSON_TYPE, 'X-Id': '7' }).end('{}'),
  )
  const report = await client.post('/a?key=hidden&page=2')
  const masked = `${url}/a?key=***&page=2`
  const { headers, timings, ...rest } = report
  t.strictSame(rest, {
    ok: true,
    status: 201,
    statusMessage: 'Made',
    body: {},
    url: masked,
    request: { method: 'POST', url: masked },
    attempts: 1,
  })
  t.equal(headers['x-id'], '7')
  t.strictSame(Object.keys(timings), ['total', 'connect', 'response', 'body'])
  t.ok(Object.values(timings).every((time) => time >= 0 && time <= timings.total))
  t.strictSame(schemaErrors(report), [])
})

test('each code has its stage and status, and is plain data', async (t, { service, serveRaw, client: make }) => {
  const { client } = await service(({ url }, response) => {
    if (url === '/status') send(response, 429, { unread: true }, { 'retry-after': '2' })
    else if (url === '/loop') send(response, 302, '', { location: '/loop' })
    else if (url === '/html') send(response, 200, '<html>', { 'content-type': 'text/html' })
    else if (url === '/syntax') send(response, 200, '{"a":', JSON_TYPE)
    else if (url === '/bytes') send(response, 200, Buffer.from([34, 0xff, 34]), JSON_TYPE)
    else if (url === '/gzip')
      send(response, 200, gzipSync('{}').subarray(0, 12), { ...JSON_TYPE, 'content-encoding': 'gzip' })
    else if (url === '/cut')
      response.writeHead(200, { ...JSON_TYPE, 'content-length': 9 }).write('[1,', () => response.destroy())
    else if (url !== '/stall') send(response, 200, { id: 'x' })
  })
  const garbage = await serveRaw((socket) => socket.end('SSH-2.0\r\n'))
  const nested = { status: 200, statusMessage: 'OK' }
  const cases = [
    [client.get('//leaves'), 'negotiate EREQUEST 400 unsent', { retryable: false }],
    [client.get('/loop', { negotiate: [redirects()] }), 'negotiate EREDIRECT 502 answered', { retryable: false }],
    [
      client.get('/', { negotiate: [() => JSON.parse('')] }),
      'negotiate EEXCEPTION 500 unsent',
      { stack: /SyntaxError/ },
    ],
    [
      client.post('/', { negotiate: [() => failure('ECIRCUIT', '')] }),
      'negotiate ECIRCUIT 503 unsent',
      { retryable: true },
    ],
    [client.get('/status'), 'transport ESTATUS 429 answered', { retryable: true, retryAfter: 2000, body: null }],
    [client.post('/status'), 'transport ESTATUS 429 answered', { retryable: false }],
    [make().post(await closedPort()), 'transport ECONNREFUSED 502 unsent', { retryable: true }],
    [make().get(garbage.url), 'transport EPROTO 502 unknown', { retryable: false }],
    [client.get('/cut'), 'transport ECONNRESET 502 answered', { retryable: true, cause: nested, excerpt: '[1,' }],
    [client.get('/stall', { timeout: 500 }), 'transport ETIMEDOUT 504 unknown', { retryable: true }],
    [client.get('/html'), 'parse EUNMATCHED 503 answered', { cause: nested, excerpt: '<html>', message: /text\/html/ }],
    [client.get('/syntax'), 'parse EPARSE 503 answered', { cause: nested, excerpt: '{"a":' }],
    [client.get('/', { parse: json({ type: 'array' }) }), 'parse ESCHEMA 503 answered', { issues: [{ path: '' }] }],
    [client.get('/bytes'), 'parse ECHARSET 503 answered', { cause: nested }],
    [client.get('/gzip'), 'parse EENCODING 503 answered', { cause: nested }],
    [client.get('/', { limit: 3 }), 'parse ETOOLARGE 503 answered', { cause: nested, message: /3 bytes/ }],
  ]
  for (const [call, summary, more] of cases) {
    const report = await call
    t.equal(`${report.stage} ${report.code} ${report.status} ${report.delivery}`, summary)
    t.match(report, { ok: false, message: /\w/, ...more }, summary)
    t.equal('cause' in report, report.stage === 'parse' || report.code === 'ECONNRESET')
    isPlain(t, report)
  }
})

test('the schema refuses what is no report', async (t, { client }) => {
  const report = await client().get('nowhere')
  for (const change of [{ stage: 'other' }, { message: '' }, { delivery: undefined }, { status: '400' }]) {
    t.not(schemaErrors({ ...report, ...change }).length, 0)
  }
})

test('no credential shows in a failure, nor an echo of one', async (t, { serve, client }) => {
  const { url } = await serve((request, response) => {
    const { headers } = request
    const pair = Buffer.from(headers.authorization?.split(' ')[1] ?? '', 'base64')
      .toString('latin1')
      .replace(/[^ -~]/g, '')
    const echoed = [
      headers.authorization,
      headers.cookie,
      headers['x-api-key'],
      headers['x-own'],
      pair,
      request.url,
      request.text,
    ]
    const body = JSON.stringify(echoed.filter(Boolean))
    response.writeHead(request.url.includes('refuse') ? 403 : 200, `No ${headers.authorization}`, {
      ...JSON_TYPE,
      'x-echo': body,
      'set-cookie': 'session=hidden-set-cookie',
      location: '/login?code=hidden-code',
    })
    response.end(body)
  })
  const ways = [
    { token: 'hidden/token+1' },
    { negotiate: [bearer(async () => 'hidden-fetched')] },
    { negotiate: [basic('user', 'hidden "pass"')] },
    { baseUrl: url.replace('//', '//user:hidden%20word@') },
    { headers: { cookie: 'a=hidden-cookie; b=hidden-other', 'X-API-Key': 'hidden-key' } },
    { query: { access_token: 'hidden query&', signature: 'hidden-sign', 'user[password]': 'hidden-deep' } },
    { form: { client_secret: 'hidden form' } },
    { redact: ['X-Own', 'pin'], headers: { 'x-own': 'hidden-own' }, query: { PIN: 'hidden-pin' } },
  ]
  const thrower = (bytes) => {
    throw new Error(bytes.toString())
  }
  const issuesOf = {
    '~standard': { version: 1, validate: (value) => ({ issues: [{ message: String(value), path: value }] }) },
  }
  for (const way of ways) {
    const api = client({ baseUrl: url, ...way })
    const reports = [
      await api.fetch({ url: '/refuse', parse: when(403, json()) }),
      await api.fetch({ url: '/refuse', parse: when(403, text()) }),
      await api.fetch({ parse: when(201, json()) }),
      await api.fetch({ parse: thrower }),
      await api.fetch({ parse: json(issuesOf) }),
    ]
    for (const report of reports) {
      t.equal(report.ok, false)
      t.notMatch(JSON.stringify(report), /hidden|aGlkZGVu|dXNlcjpo/, Object.keys(way).join())
      isPlain(t, report)
    }
    const error = await api.fetch({ parse: thrower, raise: true }).catch((thrown) => thrown)
    t.notMatch(error.stack, /hidden/)
  }
})

test('a secret is masked before the excerpt is cut, and in a URL that cannot be parsed', async (t, {
  service,
  client: make,
}) => {
  const token = `hidden-${'t'.repeat(300)}`
  const { client } = await service(
    (_, response) => send(response, 200, `${'x'.repeat(185)} ${token} ${'y'.repeat(500)}`),
    { token },
  )
  const { excerpt } = await client.get('/')
  t.match(excerpt, /^x+ \*\*\* y+…$/)
  t.equal(excerpt.length, 200)
  for (const url of ['http://user:hidden@[bad', 'http://user:hid/hidden@127.0.0.1:x', 'path?password=hidden']) {
    t.notMatch(JSON.stringify(await make().get(url)), /hidden/)
  }
})

test('masking spares what is no secret', async (t, { service }) => {
  const body = { message: 'the abcdef of dark mode is true' }
  const { client, url } = await service((_, response) => send(response, 400, body, { 'www-authenticate': 'Bearer' }))
  const report = await client.get('/?page_token=p2&keyword=a', {
    token: 'abc',
    headers: { cookie: 'theme=dark' },
    parse: when(400, json()),
  })
  t.hasStrict(report, { body, url: `${url}/?page_token=p2&keyword=a`, headers: { 'www-authenticate': 'Bearer' } })
})

test('a failure can be logged whatever its rule made of the body', async (t, { service }) => {
  const bodies = { '/big': '{"id":12345678901234567890}', '/deep': '['.repeat(50_000) + ']'.repeat(50_000) }
  const { client } = await service(({ url }, response) => send(response, 400, bodies[url], JSON_TYPE))
  const big = await client.get('/big', { parse: when(400, json(undefined, { bigint: 'bigint' })) })
  t.equal(big.body.id, 12345678901234567890n)
  t.equal(JSON.parse(JSON.stringify(big)).body.id, '12345678901234567890')
  isPlain(t, await client.get('/deep', { parse: when(400, json()) }))
  const cycle = {}
  cycle.self = cycle
  isPlain(t, await client.get('/big', { parse: when(400, () => cycle) }))
})

test('keys are masked by their usual names, and other keys are not', async (t, { service }) => {
  const { client } = await service((_, response) => response.writeHead(500).end())
  const names = [
    'secret_key',
    'secretKey',
    'private_key',
    'auth_key',
    'app_key',
    'application_key',
    'license_key',
    'passphrase',
  ]
  const query = { ...Object.fromEntries(names.map((name) => [name, 'hidden-value'])), sort_key: 'shown' }
  const events = []
  const headers = { 'DD-APPLICATION-KEY': 'hidden-header' }
  const report = await client.get('/', { query, headers, onEvent: (event) => events.push(event) })
  t.notMatch(JSON.stringify([report, events]), /hidden/)
  t.match(report.url, /sort_key=shown/)
})

test('an empty Idempotency-Key does not make a POST retryable', async (t, { service }) => {
  const { client } = await service((_, response) => response.writeHead(503).end())
  t.equal((await client.post('/', { headers: { 'idempotency-key': '' } })).retryable, false)
  t.equal((await client.post('/', { headers: { 'idempotency-key': 'a' } })).retryable, true)
})
