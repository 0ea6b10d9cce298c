import { createHash } from 'node:crypto'
import { bearer, failure, redirects, reply } from 'spinone'
import { closedPort, echo, send, sleep, test, until } from '../support/harness.js'

const adding = (name, value) => (request, next) => next({ ...request, headers: { ...request.headers, [name]: value } })

test('the first negotiator is outermost', async (t, { service }) => {
  const order = []
  const named = (name) => async (request, next) => {
    order.push(`${name} in`)
    const outcome = await next(request)
    order.push(`${name} out ${outcome.status}`)
    return outcome
  }
  const { client } = await service(echo, { negotiate: [named('a'), adding('X-Tenant', 7), named('b')] })
  t.equal((await client.get('/')).body.headers['x-tenant'], '7')
  t.strictSame(order, ['a in', 'b in', 'b out 200', 'a out 200'])
})

test('the last negotiator sees what is sent', async (t, { service }) => {
  const sign = (...parts) => createHash('sha256').update(parts.join('\n')).digest('hex')
  const signer = (request, next) => {
    const { method, url, headers, body } = request
    return adding('x-signed', sign(method, url, headers.authorization, headers['content-type'], body))(request, next)
  }
  const { client, url } = await service(echo, { negotiate: [bearer('token'), signer] })
  const { body: got } = await client.put('/a b/{id}', {
    params: { id: 'é/' },
    query: { q: "it's ü" },
    json: { a: 'ü' },
  })
  t.equal(
    got.headers['x-signed'],
    sign(got.method, url + got.url, got.headers.authorization, got.headers['content-type'], got.text),
  )
})

test('a negotiator can answer, or fail, by itself', async (t, { service }) => {
  const { client, requests, url } = await service(echo)
  const answered = await client.get('/a', { negotiate: [() => reply({ json: { own: true } })] })
  t.hasStrict(answered, { ok: true, body: { own: true }, attempts: 0, url: `${url}/a` })
  const failed = await client.get('/', {
    negotiate: [() => failure('EQUOTA', 'used up', { status: 429, retryAfter: 5 })],
  })
  t.hasStrict(failed, {
    stage: 'negotiate',
    code: 'EQUOTA',
    status: 429,
    message: 'used up',
    retryAfter: 5,
    delivery: 'unsent',
  })
  t.equal(requests.length, 0)
})

test('a negotiator can read a body and still pass it on, or wrap it', async (t, { service }) => {
  const { client } = await service((_, response) => send(response, 200, 'a'.repeat(500_000)), { parse: 'text' })
  const seen = []
  const reader = async (request, next) => {
    const outcome = await next(request)
    seen.push((await outcome.body.read(10)).code, (await outcome.body.read(500_000)).length)
    return outcome
  }
  t.equal((await client.get('/', { negotiate: [reader] })).body.length, 500_000)
  t.strictSame(seen, ['ETOOLARGE', 500_000])
  const shouting = async (request, next) => {
    const outcome = await next(request)
    async function* body() {
      for await (const chunk of outcome.body) yield chunk.toString().toUpperCase()
    }
    return reply({ ...outcome, body: body() })
  }
  t.equal((await client.get('/', { negotiate: [shouting] })).body, 'A'.repeat(500_000))
})

test('every reply that is not passed on is drained or closed', async (t, { service }) => {
  const server = await service((_, response) => response.writeHead(200).write('endless'), { parse: 'text' })
  const own = () => reply({ body: 'own' })
  const careless = {
    replaces: async (request, next) => (await next(request)) && own(),
    asksTwice: async (request, next) => (await next(request)) && (await next(request)) && own(),
    fails: async (request, next) => (await next(request)) && failure('EMINE', 'no'),
    throws: async (request, next) => (await next(request)) && JSON.parse(''),
    forgets: async (request, next) => void (await next(request)),
    doesNotWait: (request, next) => next(request) && sleep(20).then(own),
  }
  for (const [name, negotiator] of Object.entries(careless)) {
    const report = await server.client.get('/', { negotiate: [negotiator] })
    t.equal(report.ok ? report.body : report.stage, /fails|throws|forgets/.test(name) ? 'negotiate' : 'own', name)
    await until(() => server.sockets.size === 0)
  }
})

test('misuse of the contract is EEXCEPTION, and says what it was', async (t, { service }) => {
  const { client } = await service(echo)
  const misuses = [
    [(request, next) => next(request) && next(request), /still running/],
    [(_, next) => next(), /without a request/],
    [redirects, /write redirects\(\)/],
    [() => 'text', /a reply or a failure/],
    [
      function tenant() {
        throw 'a string'
      },
      /negotiator tenant threw: a string/,
    ],
    [() => Promise.reject(), /negotiator 1 threw: undefined/],
  ]
  for (const [negotiator, message] of misuses) {
    t.match(await client.get('/', { negotiate: [negotiator] }), { code: 'EEXCEPTION', status: 500, message })
  }
  t.match(await client.get('/', { negotiate: [(request, next) => next({ ...request, url: '/relative' })] }), {
    code: 'EREQUEST',
  })
})

test('next gives a failure and never rejects, so an outer negotiator can recover', async (t, { service }) => {
  const fallback = async (request, next) => {
    const outcome = await next(request)
    return outcome.failed ? reply({ json: outcome.code }) : outcome
  }
  const { client } = await service(echo)
  t.equal((await client.get('/', { negotiate: [fallback, () => JSON.parse('')] })).body, 'EEXCEPTION')
  t.equal((await client.get('/', { baseUrl: await closedPort(), negotiate: [fallback] })).body, 'ECONNREFUSED')
})

test('credentials stay with the first origin unless a negotiator vouches for another', async (t, {
  serve,
  service,
}) => {
  const other = await serve(echo)
  const { client } = await service(echo, { headers: { cookie: 'a=b', 'x-api-key': 'key', 'x-plain': '1' } })
  const move = (request, next) => next({ ...request, url: other.url })
  for (const negotiate of [
    [bearer('token'), move],
    [move, bearer('token')],
  ]) {
    const { headers } = (await client.get('/', { negotiate })).body
    t.strictSame(
      [headers.authorization, headers.cookie, headers['x-api-key'], headers['x-plain']],
      [undefined, undefined, undefined, '1'],
    )
  }
  const vouch = (request, next, context) => (context.trust(other.url), move(request, next))
  t.equal((await client.get('/', { negotiate: [vouch, bearer('token')] })).body.headers.authorization, 'Bearer token')
})

test('the context ends with the call', async (t, { service }) => {
  const { client, url } = await service(echo, { timeout: 5000 })
  let context
  let ends = 0
  const watcher = (request, next, given) => {
    context = given
    context.onEnd(() => ends++)
    context.onEnd(() => t.fail('unsubscribed'))()
    t.ok(context.remaining() > 0 && context.remaining() <= 5000)
    t.equal(context.signal.aborted, false)
    return next(request)
  }
  await client.get('/', { negotiate: [watcher] })
  t.strictSame(
    [ends, context.signal.aborted, context.origin, context.attempts, context.delivery],
    [1, true, url, 1, 'answered'],
  )
})

test("a negotiator's own request has none of the call's headers", async (t, { service }) => {
  const { client, url, requests } = await service(echo, { token: 'token', query: { a: 1 } })
  const asking = async (request, next, context) => {
    const { status, body } = await context.fetch({ url: `${url}/side` })
    return adding('x-side', `${status} ${typeof body}`)(request, next)
  }
  t.hasStrict(await client.get('/', { negotiate: [asking] }), {
    attempts: 1,
    body: { headers: { 'x-side': '200 string' } },
  })
  t.strictSame([requests[0].url, requests[0].headers.authorization], ['/side', undefined])
})

test('what only looks like a reply is refused, and never taken for an empty 200', async (t, { client }) => {
  const url = 'http://127.0.0.1/'
  const refused = () => new Response('no', { status: 500 })
  const unreached = () => reply({ status: 204 })
  const cases = [
    [refused, /a Response is no reply/],
    [() => reply({ statusCode: 500 }), /unknown reply option "statusCode"/],
    [() => reply({ headers: new Headers({ etag: '"1"' }) }), /headers of a reply must be a plain object/],
    [() => ({ failed: true }), /a reply or a failure/],
  ]
  for (const [answer, message] of cases) {
    t.match(await client({ transport: unreached, negotiate: [answer] }).get(url), { code: 'EEXCEPTION', message })
    t.match(await client({ transport: answer }).get(url), { code: 'EEXCEPTION', message })
  }
})

test('a failure may be given an error for its message', async (t, { service }) => {
  const { client } = await service(echo, { negotiate: [() => failure('EMINE', new Error('no tenant'))] })
  t.hasStrict(await client.get('/'), { code: 'EMINE', message: 'no tenant' })
})

test('a request with a URL or Headers object is refused by name', async (t, { service }) => {
  const { client, requests } = await service(echo)
  const changing = (change) =>
    client.get('/', { negotiate: [(request, next) => next({ ...request, ...change(request) })] })
  t.match(await changing(({ url }) => ({ url: new URL(url) })), { code: 'EEXCEPTION', message: /url is no string/ })
  t.match(await changing(({ headers }) => ({ headers: new Headers(headers) })), {
    code: 'EEXCEPTION',
    message: /headers are no plain object/,
  })
  t.equal(requests.length, 0)
})

test('a request that is changed in place is sent as changed, and is not taken for the first', async (t, kit) => {
  const other = await kit.serve((_, response) => send(response, 503))
  const moving = (request, next) => {
    request.url = `${other.url}/moved`
    request.headers['idempotency-key'] = 'new for each call'
    return next(request)
  }
  const { client, url } = await kit.service(echo, { negotiate: [moving], token: 'for-home-only' })
  t.hasStrict(await client.post('/'), { url: `${other.url}/moved`, request: { url: `${url}/` }, retryable: false })
  t.strictSame(
    other.requests.map(({ headers }) => headers.authorization),
    [undefined],
  )
})

test('a token from a file may have a line break or a byte-order mark', async (t, { service }) => {
  const { client } = await service(echo, { negotiate: [bearer(() => '\ufefffrom-a-file\r\n')] })
  t.equal((await client.get('/')).body?.headers.authorization, 'Bearer from-a-file')
})
