// The shop on a real port: first with the stock service mocked, then with the real one.
import assert from 'node:assert/strict'
import { json, when } from 'spinone'
import { expectReport, mockTransport, serve, tokenServer } from 'spinone/testing'
import { test } from 'tap'
import { createShop } from './shop.js'
import { createStock } from './stock.js'

async function start(t, options) {
  const logged = []
  const shop = createShop({ ...options, log: (report) => logged.push(report) })
  const { client, close } = await serve(shop.app, { parse: when(['2xx', '4xx', '5xx'], json()) })
  t.after(() => close().then(shop.close))
  return { client, logged }
}

async function startMocked(t, routes) {
  const transport = mockTransport({ 'POST /token': { json: { access_token: 'mock-token' } }, ...routes })
  const credentials = { tokenUrl: 'http://auth.internal/token', clientId: 'shop', clientSecret: 'mock-secret' }
  return { transport, ...(await start(t, { stockUrl: 'http://stock.internal', credentials, transport })) }
}

const order = { json: { sku: 'tea', quantity: 2 } }

test('a product is shown in spite of a reset', async (t) => {
  const { client, transport } = await startMocked(t, {
    'GET /items/{sku}': [{ fault: 'ECONNRESET' }, ({ params }) => ({ json: { ...params, available: 1 } })],
  })
  expectReport(await client.get('/products/tea'), { status: 200, body: { sku: 'tea', inStock: true } })
  assert.equal(transport.calls.at(-1).headers.authorization, 'Bearer mock-token')
})

test('an order that may have landed is logged, and not sent twice', async (t) => {
  const { client, logged } = await startMocked(t, { 'POST /reservations': { fault: 'ECONNRESET' } })
  expectReport(await client.post('/orders', order), { status: 502 })
  expectReport(logged[0], { code: 'ECONNRESET', delivery: 'unknown', attempts: 1 })
})

test('a bad order does not leave the shop', async (t) => {
  const { client, transport } = await startMocked(t, {})
  expectReport(await client.post('/orders', { json: { sku: 'tea', quantity: 0 } }), {
    status: 400,
    body: { title: 'not an order', issues: [{ path: '/quantity', message: /./ }] },
  })
  assert.deepEqual(transport.calls, [])
})

test('with the real stock service, through the life of its tokens', async (t) => {
  const issuer = await tokenServer({ clients: { shop: 'shop-secret', stock: 'stock-secret' } })
  const { introspectionUrl, credentials } = issuer
  const stock = createStock({ introspectionUrl, clientId: 'stock', clientSecret: 'stock-secret', items: { tea: 2 } })
  const served = await serve(stock.app)
  t.after(() => Promise.all([served.close(), stock.close(), issuer.close()]))
  const { client, logged } = await start(t, { stockUrl: served.url, credentials })

  expectReport(await client.get('/products/tea'), { body: { sku: 'tea', inStock: true } })
  expectReport(await client.get('/products/rum'), { status: 404, body: { title: 'no such item' } })
  issuer.expire()
  expectReport(await client.post('/orders', order), { status: 201, body: { order: 1 } })
  expectReport(await client.post('/orders', order), { status: 409 })
  assert.equal(issuer.issued.length, 2)

  issuer.revokeClient('shop')
  expectReport(await client.get('/products/tea'), { status: 502 })
  expectReport(logged[0], { stage: 'negotiate', code: 'EOAUTH', status: 401 })
})
