// The API of the stock service, written down once. Its callers and its own tests both use this table.
import { json, when } from 'spinone'
import { z } from 'zod'

export const reservationRequest = z.object({ sku: z.string().min(1), quantity: z.int().positive() })

const item = z.object({ sku: z.string(), available: z.int() })
const reservation = reservationRequest.extend({ id: z.int() })
const problem = z.object({ title: z.string() })

export const stockEndpoints = /** @type {const} */ ({
  find: { method: 'GET', url: '/items/{sku}', parse: [when(200, json(item)), when(404, json(problem))] },
  reserve: {
    method: 'POST',
    url: '/reservations',
    input: reservationRequest,
    parse: [when(201, json(reservation)), when([404, 409], json(problem))],
  },
})
