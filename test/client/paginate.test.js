import { failover, redirects } from 'spinone'
import { collect, drain, echo, schemaErrors, send, test } from '../support/harness.js'
import { inTurn } from '../support/scenes.js'

const linking =
  (link) =>
  ({ url }, response) =>
    send(response, 200, [url], link === undefined ? {} : { link })
const to = (target) => linking(`<${target}>; rel="next"`)
const last = linking()
const urlsOf = async (pages) => (await collect(pages)).map((page) => (page.ok ? page.body[0] : page.code))

test('it follows relative and absolute links, with the credentials', async (t, { service }) => {
  const absolute = (request, response) => to(`${url}/c`)(request, response)
  const { client, url, requests } = await service(inTurn(to('b?page=2'), to('?page=3'), absolute, last), {
    token: 'secret',
  })
  t.strictSame(await urlsOf(client.paginate('/list/a')), ['/list/a', '/list/b?page=2', '/list/b?page=3', '/c'])
  t.ok(requests.every(({ headers }) => headers.authorization === 'Bearer secret'))
})

test('it reads the Link header as RFC 8288 has it', async (t, { service }) => {
  const cases = [
    ['</p>; rel=prev, </n>; rel=next', '/n'],
    ['</n?a=1,2;3>;REL="last Next"', '/n?a=1,2;3'],
    ['</p>; title="</x>; rel=next, \\""; rel=prev, </n>; rel=next', '/n'],
    [['</p>; rel=prev', '</n>; rel=next'], '/n'],
    [Buffer.from('</é/{id}>; rel=next').toString('latin1'), '/%C3%A9/%7Bid%7D'],
    ['</n>; rel=next-archive'],
    ['</n>; rel=prev; rel=next'],
    ['</n>; rel=next; anchor="#other"'],
    ['junk <'],
  ]
  for (const [link, ...expected] of cases) {
    const { client } = await service(inTurn(linking(link), last))
    t.strictSame(await urlsOf(client.paginate('/')), ['/', ...expected], String(link))
  }
})

test("a link takes the place of the call's query, and keeps the client's", async (t, { service }) => {
  const { client } = await service(inTurn(to('/?page=2&token=from-link'), last), { query: { api_key: 'k' } })
  t.strictSame(await urlsOf(client.paginate('/', { query: { page: 1, size: 5 } })), [
    '/?api_key=k&page=1&size=5',
    '/?page=2&token=from-link&api_key=k',
  ])
})

test("what the call changes in the client's query holds for every page", async (t, { service }) => {
  for (const inherit of [
    () => ({ query: { tenant: 'a', debug: 1 } }),
    (url) => ({ baseUrl: `${url}?tenant=a&debug=1` }),
  ]) {
    const { client, url } = await service(inTurn(to('/?page=2'), last))
    const pages = client.bind(inherit(url)).paginate('/', { query: { tenant: 'b', debug: null } })
    t.strictSame(await urlsOf(pages), ['/?tenant=b', '/?page=2&tenant=b'])
  }
})

test('a cursor that has run out does not start the listing over', async (t, { service }) => {
  const { client } = await service(last)
  for (const end of [{ query: { cursor: null } }, { query: { cursor: undefined } }, { url: undefined }]) {
    const steps = [{ query: { cursor: 'a' } }, { query: { cursor: 'a' } }]
    const pages = client.paginate('/', { pages: 5, next: () => steps.shift() ?? end })
    // A scroll gives the same cursor for each page, and is no loop.
    t.strictSame(await urlsOf(pages), ['/', '/?cursor=a', '/?cursor=a', 'EPAGES'])
  }
})

test("a link to its own page is noticed under the client's query", async (t, { service }) => {
  const { client } = await service(to('/?page=2'), { query: { api_key: 'k' } })
  t.strictSame(await urlsOf(client.paginate('/', { pages: 5 })), ['/?api_key=k', '/?page=2&api_key=k', 'EPAGES'])
})

test("a link of an origin that redirects trusts is not taken for the first origin's", async (t, { service, serve }) => {
  const other = await serve(to('/b?page=2'))
  const { client } = await service(
    inTurn((_, response) => send(response, 302, '', { location: `${other.url}/b` }), last),
  )
  const negotiate = [redirects({ trust: [other.url] })]
  t.strictSame(await urlsOf(client.paginate('/a', { negotiate })), ['/b', 'EREQUEST'])
})

test('a cursor function gives options or a link', async (t, { service }) => {
  const { client } = await service(echo)
  const steps = [{ query: { cursor: 'a&b' } }, { json: { after: 2 } }, '/linked', null]
  const pages = await collect(client.paginate('/', { query: { size: 5 }, json: {}, next: async () => steps.shift() }))
  t.strictSame(
    pages.map(({ body }) => `${body.method} ${body.url} ${body.text}`),
    ['POST /?size=5 {}', 'POST /?size=5&cursor=a%26b {}', 'POST /?size=5 {"after":2}', 'POST /linked {}'],
  )
})

test('a page is fetched only when it is asked for', async (t, { service }) => {
  const { client, requests } = await service(to('/more'))
  for await (const page of client.paginate('/')) if (page.ok) break
  t.equal(requests.length, 1)
})

test('a failure is the last item, or is thrown under raise', async (t, { service }) => {
  const { client } = await service(inTurn(to('/2'), 500, to('/2'), 500))
  t.strictSame(await urlsOf(client.paginate('/')), ['/', 'ESTATUS'])
  t.match(await drain(client.paginate('/', { raise: true })), {
    items: { length: 1 },
    error: { name: 'ReportError', status: 500 },
  })
})

test('the page limit is a failure only where more would come', async (t, { service }) => {
  const { client } = await service(inTurn(to('/2'), last, to('/2'), to('/3')))
  t.strictSame(await urlsOf(client.paginate('/', { pages: 2 })), ['/', '/2'])
  const { 2: stop, length } = await collect(client.paginate('/', { pages: 2 }))
  t.match({ stop, length }, { stop: { code: 'EPAGES', stage: 'negotiate', message: /limit of 2/ }, length: 3 })
  t.strictSame(schemaErrors(stop), [])
})

test('a link that leads away, nowhere or to its own page ends the listing', async (t, { service, serve }) => {
  const foreign = await serve(last)
  for (const [link, code] of [
    [foreign.url, 'EREQUEST'],
    ['/outside', 'EREQUEST'],
    ['mailto:a', 'EPAGES'],
    ['/v1/a', 'EPAGES'],
  ]) {
    const { client, url } = await service(to(link))
    t.strictSame(await urlsOf(client.paginate('/a', { baseUrl: `${url}/v1` })), ['/v1/a', code], link)
  }
  t.equal(foreign.requests.length, 0)
})

test('a link is relative to where a redirect led, and may name a replica', async (t, { service, serve }) => {
  const moved = await service(inTurn((_, response) => send(response, 302, '', { location: '/new/a' }), to('b'), last))
  t.strictSame(await urlsOf(moved.client.paginate('/', { negotiate: [redirects()] })), ['/new/a', '/new/b'])
  const replica = await serve((request, response) => to(`${replica.url}/2`)(request, response))
  const { client, url } = await service(last)
  t.strictSame(await urlsOf(client.paginate('/', { negotiate: [failover([replica.url, url])] })), ['/', '/2'])
})

test('a signal ends it between pages', async (t, { service }) => {
  const { client } = await service(to('/more'))
  const controller = new AbortController()
  const pages = client.paginate('/', { signal: controller.signal })
  await pages.next()
  controller.abort()
  t.strictSame(await urlsOf(pages), ['ECANCELED'])
})

test('mistakes are named', async (t, { service }) => {
  const { client } = await service(last)
  for (const [options, message] of [
    [{ pages: 0 }, /pages/],
    [{ next: 'cursor' }, /next/],
    [{ page: 1 }, /"page"/],
    [{ params: { page: 2 } }, /a query goes in query/],
    [{ url: '/other' }, /given twice/],
  ])
    await t.rejects(client.paginate('/', options).next(), { name: 'TypeError', message })
  for (const [next, message] of [
    [() => JSON.parse('{'), /threw/],
    [() => ({ cursor: 1 }), /"cursor"/],
    [() => 2, /a link or options/],
  ]) {
    t.match((await collect(client.paginate('/', { next })))[1], { code: 'EEXCEPTION', message })
  }
})
