// The stock service on a real port, with a real issuer.
import assert from 'node:assert/strict'
import { defineService } from 'spinone'
import { expectReport, serve, tokenServer } from 'spinone/testing'
import { test } from 'tap'
import { stockEndpoints } from './stock-api.js'
import { createStock } from './stock.js'

async function start(t) {
  const issuer = await tokenServer()
  const service = createStock({ ...issuer.credentials, introspectionUrl: issuer.introspectionUrl, items: { tea: 3 } })
  const { client, close } = await serve(service.app, { token: issuer.issue({ scope: 'stock' }) })
  t.after(() => Promise.all([close(), service.close(), issuer.close()]))
  return { issuer, stock: defineService(client, stockEndpoints) }
}

const tea = { params: { sku: 'tea' } }

test('a reservation takes from the stock, until too little is left', async (t) => {
  const { stock } = await start(t)
  const json = { sku: 'tea', quantity: 2 }
  expectReport(await stock.reserve({ json }), { status: 201, body: { ...json, id: Number.isInteger } })
  expectReport(await stock.reserve({ json }), { status: 409, body: { title: /only 1/ } })
  assert.deepEqual(await stock.find({ ...tea, nullify: true }), { sku: 'tea', available: 1 })
})

test('only an active token with the scope gets in', async (t) => {
  const { issuer, stock } = await start(t)
  expectReport(await stock.find({ ...tea, token: null }), { status: 401, headers: { 'www-authenticate': 'Bearer' } })
  expectReport(await stock.find({ ...tea, token: issuer.issue({ scope: 'other' }) }), { status: 403 })
  issuer.revoke()
  expectReport(await stock.find(tea), { status: 401 })
})

test('nobody gets in while the issuer is down', async (t) => {
  const { issuer, stock } = await start(t)
  await issuer.close()
  expectReport(await stock.find(tea), { code: 'ESTATUS', status: 503 })
})
