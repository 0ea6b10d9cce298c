// The service that calls. It gets its token by client credentials, and calls once by callback and once by await.
import express from 'express'
import { clientCredentials, createClient, defineService, retry } from 'spinone'
import { stockEndpoints } from './stock-api.js'

/** `transport` is for tests, and is left out in production. */
export function createShop({ stockUrl, credentials, log, transport }) {
  const client = createClient({
    baseUrl: stockUrl,
    negotiate: [retry(), clientCredentials({ ...credentials, scope: 'stock' })],
    timeout: 10_000,
    transport,
  })
  const stock = defineService(client, stockEndpoints)

  /** The stock service's own 404 and 409 are news for the customer. Any other failure is for the log. */
  function fail(report, response) {
    if (report.code === 'ESTATUS' && report.body) return response.status(report.status).json(report.body)
    log(report)
    response.status(502).json({ title: 'the stock service cannot be used' })
  }

  const app = express()

  app.get('/products/:sku', ({ params: { sku } }, response, next) => {
    const call = stock.find({ params: { sku } }, (error, item, report) => {
      if (error) next(error)
      else if (report.ok) response.json({ sku, inStock: item.available > 0 })
      else if (report.code !== 'ECANCELED') fail(report, response)
    })
    // Nobody needs the answer once the customer has gone.
    response.on('close', () => call.cancel())
  })

  app.post('/orders', express.json(), async (request, response) => {
    const report = await stock.reserve({ json: request.body })
    if (report.ok) response.status(201).json({ order: report.body.id })
    else if (report.code === 'EREQUEST') response.status(400).json({ title: 'not an order', issues: report.issues })
    else fail(report, response)
  })

  return { app, close: () => client.close() }
}
