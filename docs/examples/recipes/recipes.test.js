import assert from 'node:assert/strict'
import { EventEmitter, once } from 'node:events'
import pino from 'pino'
import { Subject, firstValueFrom, lastValueFrom, switchMap, take, toArray } from 'rxjs'
import { ReportError, createClient, retry } from 'spinone'
import { mockTransport, serve } from 'spinone/testing'
import { test } from 'tap'
import { logTo } from './pino.js'
import { observe } from './rxjs.js'

const mocked = (routes, options) =>
  createClient({ baseUrl: 'http://users.internal', transport: mockTransport(routes), ...options })

test('pino gets a line for each call and retry, and no secret', async () => {
  const lines = []
  const logger = pino({}, { write: (line) => lines.push(line) })
  const routes = {
    'GET /flaky': [{ status: 503 }, { json: 'private' }],
    'GET /echo': ({ headers }) => ({ text: headers.authorization }),
    'GET /cut': { text: 'some text', fault: 'cut' },
  }
  const client = mocked(routes, { token: 'the-secret-token', negotiate: [retry()], onEvent: logTo(logger) })
  await client.get('/flaky')
  await client.get('/echo')
  await assert.rejects((await client.get('/cut', { parse: 'stream' })).body.toArray())
  assert.deepEqual(
    lines.map((line) => JSON.parse(line)).map(({ msg, status, report }) => [msg, report?.code ?? status]),
    [
      ['retrying', 503],
      ['call succeeded', 200],
      ['call failed', 'EUNMATCHED'],
      ['call succeeded', 200],
      ['call failed', 'ECONNRESET'],
    ],
  )
  assert.doesNotMatch(lines.join(), /the-secret-token|private/)
})

test('an observable calls for each subscriber, and errors with a ReportError', async () => {
  const user = observe(mocked({ 'GET /': [{ json: 1 }, { status: 404 }] }), { url: '/' })
  assert.equal(await lastValueFrom(user), 1)
  await assert.rejects(lastValueFrom(user), (error) => error instanceof ReportError && error.status === 404)
})

test('a stream gives its records, and is closed when no more are wanted', async (t) => {
  let closed
  const { client, close } = await serve((_, response) => {
    closed = once(response, 'close')
    response.writeHead(200, { 'content-type': 'application/x-ndjson' }).write('1\n2\n')
  })
  t.after(close)
  assert.deepEqual(await lastValueFrom(observe(client, { parse: 'ndjson' }).pipe(take(2), toArray())), [1, 2])
  await closed
})

test('switchMap cancels the call before, and its server sees that', async (t) => {
  const slow = new EventEmitter()
  const { client, close } = await serve((request, response) => {
    if (request.url === '/slow') slow.emit('request', response)
    else response.end('quick')
  })
  t.after(close)
  const urls = new Subject()
  const first = firstValueFrom(urls.pipe(switchMap((url) => observe(client, { url, parse: 'text' }))))
  urls.next('/slow')
  const [response] = await once(slow, 'request')
  urls.next('/quick')
  await once(response, 'close')
  assert.equal(await first, 'quick')
})
