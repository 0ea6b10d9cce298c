import { Readable } from 'node:stream'
import { basic, bearer, redirects, reply, retry } from 'spinone'
import { closedPort, echo, send, test } from '../support/harness.js'

/** `/302?to=…` redirects, and any other path echoes. */
function hops(request, response) {
  const { pathname, searchParams } = new URL(request.url, 'http://localhost')
  const status = Number(pathname.split('/').at(-1))
  if (status >= 300) send(response, status, 'moved', searchParams.has('to') ? { location: searchParams.get('to') } : {})
  else echo(request, response)
}
const hop = (status, to) => `/${status}?to=${encodeURIComponent(to)}`
const following = { negotiate: [redirects()] }

test('each status keeps or changes the method and body as RFC 9110 says', async (t, { service }) => {
  const { client, requests, url } = await service(hops, following)
  for (const status of [301, 302, 303, 307, 308]) {
    for (const method of ['POST', 'PUT', 'DELETE', 'HEAD']) {
      const json = method === 'HEAD' ? undefined : [1]
      const report = await client.fetch({ url: hop(status, '/end'), method, json })
      const toGet = status === 303 ? method !== 'HEAD' : status < 303 && method === 'POST'
      const last = requests.at(-1)
      const expected = toGet || !json ? [toGet ? 'GET' : method, '', undefined] : [method, '[1]', 'application/json']
      t.strictSame([last.method, last.text, last.headers['content-type']], expected, `${method} ${status}`)
      t.hasStrict(report, { ok: true, url: `${url}/end`, attempts: 2, request: { method } })
    }
  }
})

test('what is no redirect to follow is returned as it is', async (t, { service }) => {
  const { client } = await service(hops, following)
  for (const path of ['/302', hop(300, '/end'), hop(304, '/end'), hop(305, '/end')]) {
    t.hasStrict(await client.get(path), { code: 'ESTATUS', status: Number(path.slice(1, 4)), attempts: 1 })
  }
  t.match(await client.get(hop(302, '/end'), { negotiate: [] }), { status: 302, message: /pointing to \/end/ })
})

test('Location resolves against the current hop, and its bytes are escaped once', async (t, {
  service,
  serveRaw,
  client: make,
}) => {
  const { client, url } = await service(hops, following)
  t.equal((await client.get(hop(302, `/a/b${hop(302, '../c?d#e')}`))).body.url, '/a/c?d')
  for (const [bytes, path] of [
    [Buffer.from('/é%20 x'), '/%C3%A9%20%20x'],
    [Buffer.from('/\xe9', 'latin1'), '/%E9'],
  ]) {
    const raw = await serveRaw((socket) =>
      socket.end(`HTTP/1.1 302 Found\r\nlocation: ${url}${bytes.toString('latin1')}\r\n\r\n`, 'latin1'),
    )
    t.equal((await make(following).get(raw.url)).body.url, path)
  }
})

test('EREDIRECT names the cause', async (t, { service, client: make }) => {
  const { client, requests } = await service(({ url }, response) => {
    const locations = { '/loop': '/loop', '/file': 'file:///x', '/bad': 'http://[', '/two': ['/a', '/b'], '/empty': '' }
    send(response, 307, '', { location: locations[url] ?? `${url}x` })
  }, following)
  const causes = {
    '/loop': /loop/,
    '/file': /no http/,
    '/bad': /no http/,
    '/empty': /no http/,
    '/two': /more than one/,
    '/': /more than 10/,
  }
  for (const [path, message] of Object.entries(causes)) {
    const report = await client.get(path)
    t.match(report, { stage: 'negotiate', code: 'EREDIRECT', status: 502, delivery: 'answered', message })
    t.notOk('cause' in report)
  }
  t.equal(requests.at(-1).url, `/${'x'.repeat(10)}`)
  t.hasStrict(await client.get('/', { negotiate: [redirects({ max: 0 })] }), { code: 'EREDIRECT', attempts: 1 })
  t.match(await client.put('/', { body: Readable.from(['a']) }), { code: 'EREDIRECT', message: /stream is spent/ })
  const transport = () => reply({ status: 302, headers: { location: 'http://localhost/' } })
  t.match(await make({ ...following, transport }).get('https://localhost/'), {
    code: 'EREDIRECT',
    message: /encryption/,
  })
})

test('a body function is called again for a 307', async (t, { service }) => {
  const { client } = await service(hops, following)
  t.equal((await client.post(hop(307, '/end'), { body: () => Readable.from(['again']) })).body.text, 'again')
})

test('only safe headers cross to another origin, whatever the order', async (t, { serve, service }) => {
  const other = await serve(hops)
  const headers = { cookie: 'a=b', 'x-unknown': '1', host: 'home.test', 'accept-language': 'nl', range: 'bytes=0-' }
  const { client, url } = await service(hops, { headers })
  for (const credentials of [bearer('token'), bearer(async () => 'token'), basic('a', 'b')]) {
    for (const negotiate of [
      [redirects(), credentials],
      [credentials, redirects()],
    ]) {
      const away = (await client.get(hop(302, other.url.replace('//', '//a:b@')), { negotiate })).body.headers
      t.strictSame(Object.keys(away).sort(), ['accept', 'accept-language', 'connection', 'host', 'range', 'user-agent'])
      t.equal(away.host, new URL(other.url).host)
      const back = (await client.get(hop(302, other.url + hop(302, url)), { negotiate })).body.headers
      t.match(back, { ...headers, authorization: /^B/ })
    }
  }
})

test('trust takes origins and header names', async (t, { serve, service }) => {
  const other = await serve(hops)
  const { client } = await service(hops, { token: 'token', headers: { 'x-one': '1', 'x-api-key': '2' } })
  const crossed = async (trust) => {
    const { headers } = (await client.get(hop(302, other.url), { negotiate: [redirects({ trust })] })).body
    return [headers.authorization, headers['x-one'], headers['x-api-key']]
  }
  t.strictSame(await crossed([other.url]), ['Bearer token', '1', '2'])
  t.strictSame(await crossed(['X-One', 'x-api-key']), [undefined, '1', '2'])
  t.throws(() => redirects({ trust: ['files.internal'] }), { name: 'TypeError', message: /files.internal/ })
  t.throws(() => redirects({ limit: 1 }), { name: 'TypeError', message: /limit/ })
})

test('a POST that was answered stays answered when the next hop is down', async (t, { service }) => {
  const { client, requests } = await service(hops, { negotiate: [retry({ backoff: 0 }), redirects()] })
  const report = await client.post(hop(303, await closedPort()), { json: {} })
  t.hasStrict(report, { code: 'ECONNREFUSED', delivery: 'answered', retryable: false })
  t.equal(requests.length, 1)
})

test('an Idempotency-Key goes with its request to another origin', async (t, { serve, service }) => {
  const other = await serve((_, response) => response.writeHead(204).end())
  const { client } = await service((_, response) => response.writeHead(307, { location: other.url }).end())
  await client.post('/', { json: 1, headers: { 'idempotency-key': 'once' }, negotiate: [redirects()] })
  t.equal(other.requests[0].headers['idempotency-key'], 'once')
})
