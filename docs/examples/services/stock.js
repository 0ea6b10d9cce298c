// The service that is called. It takes bearer tokens, and asks their issuer about each (RFC 7662).
import express from 'express'
import { basic, createClient, json } from 'spinone'
import { z } from 'zod'
import { reservationRequest } from './stock-api.js'

const introspection = z.object({ active: z.boolean(), scope: z.string().default('') })

export function createStock({ introspectionUrl, clientId, clientSecret, items }) {
  const available = new Map(Object.entries(items))
  const issuer = createClient({
    url: introspectionUrl,
    negotiate: [basic(clientId, clientSecret)],
    parse: json(introspection),
    timeout: 5000,
  })
  let reservations = 0

  const app = express()

  app.use(async (request, response, next) => {
    const token = /^Bearer (.+)/i.exec(request.headers.authorization ?? '')?.[1]
    const refuse = () => response.status(401).set('www-authenticate', 'Bearer').json({ title: 'no valid token' })
    if (!token) return refuse()
    const report = await issuer.fetch({ form: { token } })
    if (!report.ok) return response.status(503).json({ title: 'tokens cannot be checked' })
    if (!report.body.active) return refuse()
    if (!report.body.scope.split(' ').includes('stock')) return response.status(403).json({ title: 'no stock scope' })
    next()
  })

  app.get('/items/:sku', ({ params: { sku } }, response) => {
    if (available.has(sku)) response.json({ sku, available: available.get(sku) })
    else response.status(404).json({ title: 'no such item' })
  })

  app.post('/reservations', express.json(), (request, response) => {
    const { success, data } = reservationRequest.safeParse(request.body)
    if (!success) return response.status(400).json({ title: 'not a reservation' })
    const left = available.get(data.sku)
    if (left === undefined) return response.status(404).json({ title: 'no such item' })
    if (left < data.quantity) return response.status(409).json({ title: `only ${left} left` })
    available.set(data.sku, left - data.quantity)
    response.status(201).json({ id: ++reservations, ...data })
  })

  return { app, close: () => issuer.close() }
}
