import { createHash, createHmac } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { Readable } from 'node:stream'
import { cache, failover, redirects, retry } from 'spinone'
import { echo, send, test } from '../../test/support/harness.js'
import { sign } from './signing.js'

const key = 'a key that both sides hold'
const signer = sign({ keyId: 'orders', key })

/** What a server would do, from nothing but what it received. */
function isSigned({ method, url, headers, body }) {
  const base = [
    `"@method": ${method}`,
    `"@target-uri": http://${headers.host}${url}`,
    `"content-digest": sha-256=:${createHash('sha256').update(body).digest('base64')}:`,
    `"@signature-params": ${headers['signature-input']?.slice('sig='.length)}`,
  ]
  return headers.signature === `sig=:${createHmac('sha256', key).update(base.join('\n')).digest('base64')}:`
}
const guarded = (handler) => (request, response, number) =>
  isSigned(request) ? handler(request, response, number) : send(response, 401)

test('what is signed is what arrives', async (t, { service }) => {
  const { client } = await service(guarded(echo), { negotiate: [signer] })
  t.equal((await client.get('/a b/{id}', { params: { id: 'é/' }, query: { q: "it's ~ 100%" } })).status, 200)
  for (const payload of [{ json: { name: 'é' } }, { form: { a: 'b c' } }, { body: Buffer.from([0, 255]) }])
    t.equal((await client.post('/', payload)).status, 200)
  t.equal((await client.get('/', { negotiate: [sign({ keyId: 'orders', key: 'another' })] })).status, 401)
  t.match(await client.post('/', { body: Readable.from(['x']) }), { code: 'EREQUEST', delivery: 'unsent' })
})

test('each retry, replica and hop is signed afresh, and a foreign origin gets no signature', async (t, {
  serve,
  client,
}) => {
  const foreign = await serve(echo)
  const answers = [[503], [503], [307, '', { location: '/moved' }], [303, '', { location: foreign.url }]]
  const handler = guarded((_, response) => send(response, ...answers.shift()))
  const origins = [(await serve(handler)).url, (await serve(handler)).url]
  const negotiate = [retry({ backoff: 0 }), redirects(), failover(origins), signer]
  const { attempts, body } = await client({ negotiate }).put(origins[0], { json: 1 })
  t.strictSame([attempts, body.headers.signature], [5, undefined])
})

test('marked neutral, it lets a cache work', async (t, { service }) => {
  const negotiate = [cache({ ttl: 600_000 }), Object.assign(sign({ keyId: 'orders', key }), { neutral: true })]
  const { client } = await service(guarded(echo), { negotiate })
  await client.get('/')
  t.hasStrict(await client.get('/'), { ok: true, attempts: 0 })
})

test('the page shows this very code', async (t) => {
  const [page, code] = await Promise.all(
    ['../signing.md', 'signing.js'].map((path) => readFile(new URL(path, import.meta.url), 'utf8')),
  )
  const bodyOf = (text) => /^ {2}return function sign[^]*?^}/m.exec(text)[0]
  t.equal(bodyOf(page), bodyOf(code))
})
