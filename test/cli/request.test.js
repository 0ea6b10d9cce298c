import { createPrivateKey, randomBytes } from 'node:crypto'
import http2 from 'node:http2'
import https from 'node:https'
import { join } from 'node:path'
import { certificates } from '../support/certificates.js'
import { closedPort, send, test } from '../support/harness.js'
import { answer, routes, spinone, utf16, within } from './command.js'

const FORM = 'application/x-www-form-urlencoded'

test("headers and payloads go out as curl's do", async (t, { serve, folder }) => {
  const server = await serve(answer(204))
  const large = randomBytes(200_000)
  const place = await within(await folder(), {
    'data.txt': 'a=1\r\n&b=2\n',
    'headers.txt': utf16('# note\nX-City: Zürich\n\nX-Twice: 1\n'),
    'payload.json': utf16('{\n"id": 12345678901234567890, "city": "Zürich"}'),
    'large.bin': large,
  })
  const sent = async (words, input) => {
    t.hasStrict(await spinone([server.url, ...words], { ...place, input }), { code: 0, stderr: '' }, words.join(' '))
    return server.requests.at(-1)
  }
  t.hasStrict(
    await sent(['-d', '@data.txt', '--data-urlencode', 'q=x y&é', '--data-raw', '@z', '-d', '@-'], 'in=1\n'),
    {
      method: 'POST',
      text: 'a=1&b=2&q=x+y%26%C3%A9&@z&in=1',
      headers: { 'content-type': FORM, accept: '*/*' },
    },
  )
  t.hasStrict(await sent(['-XPUT', '--json', '@payload.json', '-u', 'ada:a:b']), {
    method: 'PUT',
    text: '{\n"id": 12345678901234567890, "city": "Zürich"}',
    headers: {
      'content-type': 'application/json',
      accept: 'application/json',
      authorization: `Basic ${btoa('ada:a:b')}`,
    },
  })
  const lines = ['@headers.txt', 'x-twice: 2', 'Accept:', 'X-Empty;', 'Host: other', 'Connection: close']
  const { method, headers } = await sent([...lines.flatMap((line) => ['-H', line]), '-sSfIA', 'agent/1'])
  t.hasStrict(headers, {
    'x-city': 'ZÃ¼rich',
    'x-twice': '1, 2',
    'x-empty': '',
    host: 'other',
    'user-agent': 'agent/1',
  })
  t.strictSame([method, headers.accept], ['HEAD', undefined])
  t.equal((await sent(['--data-urlencode', 'q@-'], utf16('Zürich'))).text, 'q=Z%C3%BCrich')
  const upload = await sent(['--data-binary', '@large.bin'])
  t.ok(upload.body.equals(large) && upload.headers['content-length'] === '200000')
  const parts = ['a=b', 'f=@data.txt', 'g=@large.bin;type=a/b;filename="x;y"', 't=<data.txt']
  const posted = await sent([...parts.flatMap((part) => ['-F', part]), '--form-string', 's=@;'])
  const form = await new Response(posted.body, {
    headers: { 'content-type': posted.headers['content-type'] },
  }).formData()
  t.strictSame([form.get('a'), form.get('t'), form.get('s')], ['b', 'a=1\r\n&b=2\n', '@;'])
  const described = ['f', 'g'].map((field) => form.get(field)).map(({ name, type, size }) => [name, type, size])
  t.strictSame(described, [
    ['data.txt', 'text/plain', 10],
    ['x;y', 'a/b', 200_000],
  ])
})

test('-L turns a POST into a GET, unless -X names the method', async (t, { serve }) => {
  const moved = (_, response) => send(response, 302, '', { location: '/new' })
  const server = await serve(routes({ '/old': moved, '/new': answer(200) }))
  const { json } = await spinone([`${server.url}/old`, '-L', '-d', 'a=1'])
  t.hasStrict(json, { ok: true, hops: [{ type: 'redirect', status: 302, to: `${server.url}/new` }] })
  await spinone([`${server.url}/old`, '-L', '-d', 'a=1', '-X', 'POST'])
  t.strictSame(
    server.requests.map(({ method, text }) => `${method} ${text}`),
    ['POST a=1', 'GET ', 'POST a=1', 'POST '],
  )
})

test('--retry repeats the failures that curl calls transient', async (t, { serve }) => {
  const server = await serve((_, response, number) => send(response, [503, 429, 404][number - 1]))
  const retrying = ['--retry', '5', '--retry-delay', '1ms']
  const { json } = await spinone([server.url, ...retrying, '-XPUT', '--json', '@-'], { input: '[1]' })
  t.hasStrict(json, { status: 404, attempts: 3, hops: [{ type: 'retry', status: 503 }, { status: 429 }] })
  t.strictSame(
    server.requests.map(({ text }) => text),
    ['[1]', '[1]', '[1]'],
  )
  const closed = await closedPort()
  t.equal((await spinone([closed, ...retrying])).json.attempts, 1)
  t.equal((await spinone([closed, ...retrying, '--retry-connrefused'])).json.attempts, 6)
})

test('--retry repeats a POST that may have landed only when asked', async (t, { serve }) => {
  const { url } = await serve(answer(503))
  const post = async (...words) => (await spinone([...words, '-d', 'a=1', '--retry', '1', '--retry-delay', '1ms'])).json
  t.match(await post(url), { attempts: 1, hint: /not retried.*--retry-all-errors/ })
  t.equal((await post(url, '-H', 'Idempotency-Key: 1')).attempts, 2)
  t.equal((await post(url, '--retry-all-errors')).attempts, 2)
  t.equal((await post(await closedPort(), '--retry-connrefused')).attempts, 2)
  const { hops } = await post(url, '--token-url', url, '--client-id', 'me', '--client-secret', 'the-secret')
  t.strictSame(
    hops.map(({ type }) => type),
    ['token', 'retry', 'token'],
  )
})

test('without -m, an upload that the server stops taking ends', async (t, { serve }) => {
  const { url } = await serve(() => {}, { streaming: true })
  const hurry = 'const real = setTimeout; globalThis.setTimeout = (run, time) => real(run, time === 30000 ? 100 : time)'
  const env = { NODE_OPTIONS: `--import data:text/javascript,${encodeURIComponent(hurry)}` }
  const { code, json } = await spinone([url, '--data-binary', '@-'], { env, input: Buffer.alloc(64 << 20) })
  t.match({ code, json }, { code: 4, json: { code: 'ETIMEDOUT', delivery: 'unknown', message: /upload stood still/ } })
})

test('TLS: authorities, -k and client certificates', async (t, { serve, folder }) => {
  const { ca, server: identity, client } = await certificates()
  const create = (handler) =>
    https.createServer({ ...identity, ca, requestCert: true, rejectUnauthorized: false }, handler)
  const { url } = await serve(({ socket }, response) => send(response, 200, [socket.authorized]), {
    create,
    scheme: 'https',
  })
  const locked = createPrivateKey(client.key).export({
    type: 'sec1',
    format: 'pem',
    cipher: 'aes-128-cbc',
    passphrase: 'open up',
  })
  const place = await within(await folder(), {
    'ca.pem': utf16(ca.replace(/^/gm, '  ')),
    'cut.pem': ca.replace(/\n.{64}/, ''),
    'client.pem': client.cert,
    'client.key': client.key,
    'other.key': identity.key,
    'both.pem': client.cert + locked,
  })
  const call = (...words) => spinone([url, ...words], place)
  t.match((await call()).json, { code: 'ETLS', hint: /--cacert/ })
  const { json } = await call('--cacert', 'ca.pem', '--cert', 'client.pem', '--key', 'client.key')
  t.hasStrict(json, { body: [true], connection: { certificate: { subject: 'localhost', daysLeft: 29 } } })
  t.strictSame((await call('-k', '--cert', 'both.pem:open up')).json.body, [true])
  t.match(await call('--cert', 'both.pem'), { code: 2, stderr: /--cert: the key is encrypted/ })
  t.match(await call('--cert', 'client.pem', '--key', 'other.key'), { code: 2, stderr: /--key: .*mismatch/ })
  t.match(await call('--cacert', 'cut.pem'), { code: 2, stderr: /cut.pem: holds a damaged certificate/ })
})

test('--http2 is offered over TLS, and assumed only with prior knowledge', async (t, { serve, listen }) => {
  const version = (request, response) => response.end(request.httpVersion)
  const secure = await listen(http2.createSecureServer((await certificates()).server, version), { scheme: 'https' })
  t.equal((await spinone([secure.url, '-k', '--http2'])).json.body, '2.0')
  t.equal((await spinone([(await serve(version)).url, '--http2'])).json.body, '1.1')
  const clear = await listen(http2.createServer(version))
  t.equal((await spinone([clear.url, '--http2-prior-knowledge'])).json.body, '2.0')
})

test('proxies, and a Unix socket', async (t, { serve, folder }) => {
  const { url } = await serve(answer(200, 'direct'))
  const proxy = await serve(answer(200, 'proxied'))
  const body = async (words, env) => (await spinone(words, { env })).json.body
  const env = { http_proxy: proxy.url }
  t.equal(await body([url], env), 'proxied')
  t.equal(await body([url, '--noproxy', '127.0.0.1'], env), 'direct')
  t.equal(await body([url, '--proxy', ''], env), 'direct')
  t.equal(await body([url, '-x', `127.0.0.1:${proxy.port}`]), 'proxied')
  t.equal(await body([url, '-x', proxy.url], { NO_PROXY: '127.0.0.1' }), 'direct')
  const path = join(await folder(), 'socket')
  await serve(answer(200, 'socket'), { path })
  const { json } = await spinone([':8080/x', '--unix-socket', path], { env })
  t.hasStrict(json, { body: 'socket', url: 'http://localhost:8080/x' })
})

test('a mistake is one line that names it, and nothing is sent', async (t, { serve, folder }) => {
  const { url, requests } = await serve(answer(200))
  const place = await within(await folder(), {
    'comma.json': '{\n  "a": 1,\n}',
    'latin.json': Buffer.from('{\n"a": "\xe9"}', 'latin1'),
    'schema.json': '{"type":"thing"}',
  })
  for (const [words, message] of [
    [[], /missing required argument 'URL'/],
    [['ftp://127.0.0.1/'], /only http and https/],
    [['comma.json'], /spinone check FILE/],
    [['/health'], /names no host/],
    [[url, '--expect-body', ''], /--expect-body: is empty, and would match anything/],
    [[url, '--locaton'], /unknown option --locaton \(did you mean --location\?\)/],
    [[url, '-m', '2 days'], /--max-time: must be a duration/],
    [[url, '-u', 'ada'], /--user: must be user:password/],
    [[url, '-H', 'X-A: a\nb'], /--header: .*line break/],
    [[url, '-d', 'a', '-F', 'b=c'], /--data and --form cannot be used together/],
    [[url, '-F', 'a=@nowhere'], /--form: nowhere cannot be read: no such file/],
    [[url, '--json', '@comma.json'], /comma.json:3:1: .*no trailing commas/],
    [[url, '--json', '@latin.json'], /latin.json:2: is neither UTF-8 nor UTF-16/],
    [[url, '--schema', 'schema.json'], /--schema: the JSON Schema is invalid/],
    [[url, '--expect-json', 'status=ok'], /needs a JSON Pointer/],
    [[url, '-o', 'no/such/file'], /--output: .* cannot be written/],
    [[url, '--token-url', url], /needs --client-id or SPINONE_CLIENT_ID/],
  ]) {
    const { code, stdout, stderr } = await spinone(words, place)
    t.strictSame([code, stdout, stderr.split('\n').length], [2, '', 2], words.join(' '))
    t.match(stderr, message)
  }
  t.equal(requests.length, 0)
})

test('the help has examples and the exit codes', async (t) => {
  for (const words of [['--help'], ['wait', '-h'], ['help', 'check']]) {
    t.match(await spinone(words), { code: 0, stdout: /^Usage: spinone [^]*Examples:[^]*Exit codes:[^]*130/ })
  }
  t.match(await spinone(['--version']), { code: 0, stdout: /^\d+\.\d+\.\d+\S*\n$/ })
})
