// All HTTP/1.1 sockets read into one buffer, and most chunks skip the socket's own queue.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { json, pipe, reply } from 'spinone'
import { collect, echo, sleep, test } from '../support/harness.js'
import { MIB, ca, overTls, plateau, raw } from './support.js'

const LETTERS = [...'abcdef']

test('responses that arrive in pieces and by turns keep their own bytes', async (t, { serveRaw, client }) => {
  const server = await serveRaw(async (socket, head) => {
    const letter = head[5]
    socket.setNoDelay()
    for (const piece of raw(letter.repeat(40), `x-${letter}: ${letter.repeat(30)}`).match(/[^]{1,9}/g)) {
      socket.write(piece)
      await sleep(1)
    }
  })
  const api = client({ baseUrl: server.url, parse: 'text' })
  const reports = await Promise.all(LETTERS.map((letter) => api.get(`/${letter}`)))
  t.strictSame(
    reports.map(({ headers, body }, index) => [headers[`x-${LETTERS[index]}`], body]),
    LETTERS.map((letter) => [letter.repeat(30), letter.repeat(40)]),
  )
})

for (const [scheme, where] of Object.entries({ http: {}, https: overTls() })) {
  test(`${scheme}: an unread stream holds its server back, and is whole after other calls`, async (t, kit) => {
    const total = 64
    let written = 0
    const server = await kit.serve(async ({ url }, response) => {
      if (url === '/small') return response.end('z'.repeat(3000))
      for (; written < total; written++) {
        await new Promise((resolve) => response.write(Buffer.alloc(MIB, written), resolve))
      }
      response.end()
    }, where)
    const api = kit.client({ baseUrl: server.url, tls: { ca } })
    const { body } = await api.get('/large', { parse: 'stream' })
    await plateau(() => written + 1)
    t.ok(written < total)
    t.equal((await api.get('/small', { parse: 'text' })).body, 'z'.repeat(3000))
    const expected = Buffer.concat(Array.from({ length: total }, (_, index) => Buffer.alloc(MIB, index)))
    t.ok(Buffer.concat(await collect(body)).equals(expected))
  })
}

test("no reader gets bytes from Buffer's pool, which a transfer would detach", async (t, { serveRaw, client }) => {
  const server = await serveRaw((socket) => socket.write(raw('small', 'content-type: application/json')))
  const memoryOf = (bytes) => String(Buffer.from(structuredClone(bytes.buffer, { transfer: [bytes.buffer] })))
  const negotiated = (read) => ({
    negotiate: [async (request, next) => reply({ json: memoryOf(await read((await next(request)).body)) })],
  })
  const readers = {
    'a function': { parse: memoryOf },
    "a function in json's place": { parse: { ...json(), parse: memoryOf } },
    'a stream': { parse: pipe('stream', async (body) => memoryOf((await collect(body))[0])) },
    'a stream parser': { parse: { stream: async (chunks) => memoryOf((await collect(chunks))[0]) } },
    'a negotiator that reads': negotiated((body) => body.read(100)),
    'a negotiator that iterates': negotiated(async (body) => (await collect(body))[0]),
  }
  for (const [name, options] of Object.entries(readers)) {
    t.hasStrict(await client(options).get(server.url), { body: 'small' }, name)
  }
})

test("a listener that a tool puts on undici's socket sees the bytes", async (t, { service, after }) => {
  let seen = ''
  const tap = ({ socket }) => socket.on('data', (chunk) => (seen += chunk))
  subscribe('undici:client:connected', tap)
  after(() => unsubscribe('undici:client:connected', tap))
  t.hasStrict(await (await service(echo)).client.get('/'), { ok: true })
  t.match(seen, /^HTTP\/1.1 200 OK\r\n/)
})
