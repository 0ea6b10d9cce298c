// Starts an OAuth server and a small service on loopback, and makes one call of each kind.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { styleText } from 'node:util'
import { clientCredentials, createClient, json, redirects, retry } from 'spinone'
import { startIssuer } from './issuer.js'

const clientSecret = 'p+a%ss w/rd='
const issuer = await startIssuer([{ client_id: 'demo', client_secret: clientSecret }])

const service = createServer(async (request, response) => {
  const answer = (status, body, headers) =>
    response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body))
  if (!(await issuer.knows(request.headers.authorization))) return answer(401, {})
  if (request.url === '/v1/parts/7') answer(200, { id: 7, name: 'flange' })
  else if (request.url === '/v1/parts/latest') answer(302, {}, { location: '/v1/parts/7' })
  else if (request.url === '/v1/parts/8') answer(200, { id: 'eight', name: 'gasket' })
  else if (request.url !== '/v1/parts/slow') answer(404, {})
})
await once(service.listen(0, '127.0.0.1'), 'listening')

const part = {
  type: 'object',
  properties: { id: { type: 'integer' }, name: { type: 'string' } },
  required: ['id', 'name'],
}

const parts = createClient({
  baseUrl: `http://127.0.0.1:${service.address().port}/v1`,
  negotiate: [retry(), redirects(), clientCredentials({ issuer: issuer.url, clientId: 'demo', clientSecret })],
  parse: json(part),
  onEvent(event) {
    if (event.type === 'token') say(`token ${event.action} from ${event.url}`)
    if (event.type === 'redirect') say(`${event.status} to ${event.to}`)
    if (event.type === 'retry') say(`attempt ${event.attempt} ended in ${event.code}; again in ${event.delay} ms`)
  },
})

const paint = (style, text) => (process.stdout.isTTY && !process.env.NO_COLOR ? styleText(style, text) : text)
const say = (text) => console.log(`  ${paint('dim', text)}`)
const find = (id) => parts.get('/parts/{id}', { params: { id } })

async function show(title, call) {
  console.log(paint('bold', title))
  const report = await call()
  if (report.ok) return console.log(`  ${paint('green', `ok ${report.status}`)} ${JSON.stringify(report.body)}`)
  console.log(`  ${paint('red', `${report.stage} ${report.code} ${report.status}`)}: ${report.message}`)
  if (report.cause) say(`cause: ${report.cause.status} ${report.cause.statusMessage}, excerpt: ${report.excerpt}`)
}

await show('A token, then a validated body', () => find(7))
await show('A redirect', () => find('latest'))
await show('A 404', () => find(9))
await show('A 200 that breaks its schema, nested in a 503', () => find(8))
await show('A cancel', () => {
  const call = find('slow')
  service.once('request', () => call.cancel())
  return call
})
service.closeAllConnections()
await once(service.close(), 'close')
await show('A refused connection', () => find(7))

await parts.close()
await issuer.close()
