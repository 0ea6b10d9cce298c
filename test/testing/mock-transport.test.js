import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { pathToFileURL } from 'node:url'
import { retry } from 'spinone'
import { mockTransport } from 'spinone/testing'
import { collect, echo, schemaErrors, test as harnessed, until } from '../support/harness.js'

/** The base is a real server, which shows that nothing reaches the network. */
function test(name, body) {
  harnessed(name, async (t, kit) => {
    const server = await kit.serve(echo)
    const mocked = (routes, options) => {
      const transport = mockTransport(routes)
      return { transport, client: kit.client({ baseUrl: server.url, transport, ...options }) }
    }
    await body(t, { ...kit, mocked, url: server.url })
    t.equal(server.connections, 0)
  })
}

test('the most specific route takes a request, in whatever order they are written', async (t, { mocked, url }) => {
  const taken = {
    '* /*': 'PUT /other',
    'GET /users/*': 'GET /users/7/tags/a',
    '* /users/{id}': 'DELETE /users/7',
    'GET /users/{id}': 'GET /users/7?role=guest',
    'GET /users/{id}?role=admin': 'GET /users/7?size=1&role=admin',
    'GET /users/{id}.json': 'GET /users/7.json',
    'get /users/me': 'GET /users/me',
    'GET /users/José (a+b)': 'GET /users/José (a+b)',
    'GET /here': undefined,
    [`GET ${url}/here`]: 'GET /here',
    'GET http://127.0.0.1:1/users/me': undefined,
  }
  for (const keys of [Object.keys(taken), Object.keys(taken).reverse()]) {
    const { client } = mocked(Object.fromEntries(keys.map((key) => [key, { json: key }])), { nullify: true })
    for (const key of keys.filter((key) => taken[key])) {
      const [, method, target] = /(\S+) (.*)/.exec(taken[key])
      t.equal(await client.fetch({ method, url: target }), key)
    }
    t.equal(await client.get('/users/7xjson'), 'GET /users/{id}')
  }
})

test('calls records each request', async (t, { mocked, url }) => {
  const { client, transport } = mocked({ 'POST /users/{id}': {} })
  await client.post('/users/{id}', { params: { id: 'a/é' }, query: { tag: [1, 2], q: 'x' }, json: [1], token: 't' })
  await client.post('/users/7', { form: { name: 'A B' } })
  await client.post('/users/7', { body: Readable.from(['{', '}']), headers: { 'content-type': 'a/b+json' } })
  t.hasStrict(transport.calls, [
    {
      route: 'POST /users/{id}',
      method: 'POST',
      url: `${url}/users/a%2F%C3%A9?tag=1&tag=2&q=x`,
      path: '/users/a%2F%C3%A9',
      params: { id: 'a/é' },
      query: { tag: ['1', '2'], q: 'x' },
      headers: { authorization: 'Bearer t' },
      json: [1],
    },
    { form: { name: 'A B' }, body: Buffer.from('name=A+B') },
    { text: '{}', json: {} },
  ])
})

test('a list is played in turn, its last member repeats, and reset starts again', async (t, { mocked }) => {
  const { client, transport } = mocked({ 'GET /': [{ json: 1 }, async () => ({ json: 2 })] }, { nullify: true })
  t.strictSame(await Promise.all([client.get('/'), client.get('/'), client.get('/')]), [1, 2, 2])
  transport.reset()
  t.equal(await client.get('/'), 1)
  t.equal(transport.calls.length, 1)
})

test('a request with no route fails, is not retried, and names the nearest', async (t, { mocked, url }) => {
  const keys = ['GET /health', 'GET /orders/{id}/lines', 'POST /users/{id}', 'GET /users/{id}', 'GET /metrics/all/now']
  const { client, transport } = mocked(Object.fromEntries(keys.map((key) => [key, {}])), { negotiate: [retry()] })
  const report = await client.get('/user/12345?api_key=hidden')
  t.hasStrict(report, { stage: 'transport', code: 'EUNMOCKED', delivery: 'unsent', retryable: false, attempts: 1 })
  t.match(
    report.message,
    `no route of the mock takes GET ${url}/user/12345; the nearest: GET /users/{id}, POST /users/{id}, `,
  )
  t.notMatch(JSON.stringify(report), 'hidden')
  t.strictSame(schemaErrors(report), [])
  await client.get('/health')
  t.strictSame(
    transport.unmatched.map(({ path }) => path),
    ['/user/12345'],
  )
  t.match((await mocked({}).client.get('/')).message, /it has no routes/)
})

test('a file is sent byte for byte, with a type by its extension', async (t, { mocked, folder }) => {
  const path = join(await folder(), 'User.JSON')
  await writeFile(path, Buffer.from('\ufeff{"name":"é"}\r\n', 'utf16le'))
  const routes = { 'GET /a': { file: path }, 'GET /b': { file: pathToFileURL(path) }, 'GET /c': { file: `${path}x` } }
  const { client } = mocked(routes, { negotiate: [retry()] })
  t.strictSame((await client.get('/a')).body, { name: 'é' })
  t.strictSame((await client.get('/b')).body, { name: 'é' })
  t.match(await client.get('/c'), { code: 'EEXCEPTION', attempts: 1, message: /"GET \/c".*ENOENT/ })
})

test('a stream is made for each request, and released with it', async (t, { mocked }) => {
  let released = 0
  function* endless() {
    try {
      for (;;) yield 'data: tick\n\n'
    } finally {
      released++
    }
  }
  const headers = { 'content-type': 'text/event-stream' }
  const routes = { 'GET /endless': { body: endless, headers }, 'GET /one': { body: () => ['data: 1\n\n'], headers } }
  const { client } = mocked(routes, { parse: 'sse' })
  for (const count of [1, 2]) {
    const { body } = await client.get('/endless')
    t.equal((await body.next()).value.data, 'tick')
    await body.return()
    await until(() => released === count)
  }
  t.hasStrict(await collect((await client.get('/one')).body), [{ data: '1' }])
})

test('after says where a body breaks off', async (t, { mocked }) => {
  const cut = async (reply) => mocked({ 'GET /': { fault: 'cut', ...reply } }).client.get('/', { parse: 'text' })
  t.hasStrict(await cut({ text: 'abcdef', after: 2 }), { code: 'ECONNRESET', excerpt: 'ab' })
  t.hasStrict(await cut({ body: () => ['ab', 'cd', 'ef'], after: 3 }), { code: 'ECONNRESET', excerpt: 'abc' })
  t.hasStrict(await cut({ body: () => Buffer.from('abcd'), after: 3 }), { code: 'ECONNRESET', excerpt: 'abc' })
  t.hasStrict(await cut({}), { code: 'ECONNRESET', delivery: 'answered' })
  t.match(await cut({ text: 'ab', after: 2 }), { code: 'EEXCEPTION', message: /whole at 2 bytes/ })
})

test('a cancel ends a delay, a stall and a function', async (t, { mocked }) => {
  let signal
  const waiting = (_, context) => new Promise(() => (signal = context.signal))
  for (const answer of [{ delay: 60_000 }, { fault: 'stall' }, { fault: 'stall', json: [1] }, waiting]) {
    const { client, transport } = mocked({ 'GET /': answer })
    const call = client.get('/')
    await until(() => transport.calls.length === 1 && (answer !== waiting || signal))
    call.cancel()
    t.hasStrict(await call, { code: 'ECANCELED', stage: 'transport' })
  }
  t.ok(signal.aborted)
  t.ok((await mocked({ 'GET /': { delay: 30 } }).client.get('/')).timings.total >= 25)
})

test('a function that throws or gives no reply fails the call, and says where', async (t, { mocked }) => {
  const failed = async (answer) => mocked({ 'GET /': answer }).client.get('/')
  t.match(await failed(({ json }) => json.id), {
    code: 'EEXCEPTION',
    message: /"GET \/"/,
    stack: /mock-transport\.test/,
  })
  t.match(await failed(() => {}), { code: 'EEXCEPTION', message: /a reply must be a plain object/ })
  t.match(await failed(() => ({ id: 7 })), { code: 'EEXCEPTION', message: /unknown key "id"/ })
})

test('what is kept has a limit', async (t, { mocked }) => {
  const { client, transport } = mocked({ '* /{id}': {} })
  const megabyte = Buffer.alloc(1024 * 1024)
  t.match(await client.post('/big', { body: Readable.from(Array(33).fill(megabyte)) }), { message: /larger than/ })
  for (let id = 0; id < 10_000; id++) await client.get(`/${id}`)
  t.strictSame([transport.calls.length, transport.calls[0].path], [10_000, '/0'])
})

test('a mistake in the table is thrown, and names the route', async (t) => {
  const refused = (routes, message) => t.throws(() => mockTransport(routes), { name: 'TypeError', message })
  refused([], /the routes must be an object/)
  for (const key of ['/users', 'GET users', 'GET', 'GET http://{host}/']) refused({ [key]: {} }, /a method and a path/)
  refused({ 'GET /{id}/{id}': {} }, /same name/)
  refused({ 'GET /?q={q}': {} }, /query cannot have a place/)
  const replies = [
    [[], /"GET \/": its list is empty/],
    [200, /must be a plain object/],
    [{ stauts: 200 }, /unknown key "stauts"/],
    [{ status: 99 }, /status of a reply/],
    [{ headers: new Headers() }, /headers must be a plain object/],
    [{ json: {}, text: '' }, /json and text are both given/],
    [{ json: () => {} }, /JSON can hold/],
    [{ json: Promise.resolve({ id: 7 }) }, /json is a promise/],
    [{ headers: { 'x-user': { id: 7 } } }, /the header x-user must be/],
    [{ headers: { link: null } }, /the header link must be/],
    [{ text: 7 }, /text must be a string/],
    [{ body: { id: 7 } }, /data goes in json/],
    [{ delay: Infinity }, /use \{ fault: 'stall' \}/],
    [{ fault: 'ECONRESET' }, /unknown fault "ECONRESET"/],
    [{ fault: 'ECONNRESET', json: {} }, /use the fault cut/],
    [{ text: 'abc', after: 1 }, /after has an effect only/],
  ]
  for (const [reply, message] of replies) refused({ 'GET /': reply }, message)
})
