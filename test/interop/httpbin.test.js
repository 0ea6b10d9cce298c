import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { basic, bearer, ndjson, redirects, when } from 'spinone'
import tap from 'tap'
import { collect, drain, test } from '../support/harness.js'
import { startHttpbin } from './support/httpbin.js'

const { url: baseUrl, stop } = await startHttpbin()
tap.teardown(stop)

test('queries, headers and payloads arrive as they were meant', async (t, { client }) => {
  const api = client({ baseUrl })
  const fields = { 'a b': ['1+1', 'é&='], c: '%' }
  t.same((await api.get('/get', { query: fields })).body.args, fields)
  t.same((await api.post('/post', { form: fields })).body.form, fields)
  t.same((await api.patch('/patch', { json: fields })).body.json, fields)
  t.match((await api.put('/put', { body: Readable.from(['é', 'a']) })).body, {
    data: 'éa',
    headers: { 'Transfer-Encoding': 'chunked' },
  })
  t.match(await api.head('/get'), { ok: true, body: null })
  t.match(await api.delete('/status/204'), { ok: true, body: null })
})

test('multipart uploads', async (t, { client, folder }) => {
  const api = client({ baseUrl })
  const path = join(await folder(), 'large.txt')
  const large = 'line\r\n--'.repeat(100_000)
  await writeFile(path, large)
  const { body } = await api.post('/post', {
    multipart: {
      title: 'é "quoted"',
      tags: ['a', 'b'],
      'odd"\r\nname': 'kept',
      path: { path },
      bytes: { body: Buffer.from([0, 255]), type: 'image/png' },
      blob: new File(['a,b'], 'ré"sumé.csv'),
    },
  })
  t.match(body.form, { title: 'é "quoted"', tags: ['a', 'b'] })
  t.equal(Object.values(body.form).filter((value) => value === 'kept').length, 1)
  t.ok(body.files.path === large)
  t.match(body.files, { bytes: 'data:image/png;base64,AP8=', blob: 'a,b' })
  t.ok(Number(body.headers['Content-Length']) > large.length)

  const streamed = await api.post('/post', { multipart: { file: Readable.from(['a', 'b']) } })
  t.same(streamed.body.files, { file: 'ab' })
  const form = new FormData()
  form.append('a', '1')
  form.append('file', new Blob(['text']), 'a.txt')
  t.match((await api.post('/post', { body: form })).body, { form: { a: '1' }, files: { file: 'text' } })
})

test('redirects', async (t, { client }) => {
  const api = client({ baseUrl, negotiate: [redirects({ max: 3 })] })
  for (const path of ['/relative-redirect/3', '/absolute-redirect/3']) {
    t.match(await api.get(path), { ok: true, url: `${baseUrl}/get`, attempts: 4 })
  }
  t.match(await api.get('/redirect/4'), { stage: 'negotiate', code: 'EREDIRECT' })
  t.match(await api.get('/redirect/1', { negotiate: [] }), { code: 'ESTATUS', status: 302 })
  for (const [status, method, files] of [
    [302, 'GET', {}],
    [303, 'GET', {}],
    [307, 'POST', { a: '1' }],
    [308, 'POST', { a: '1' }],
  ]) {
    const query = { url: '/anything', status_code: status }
    const { body } = await api.post('/redirect-to', { query, multipart: { a: new Blob(['1']) } })
    t.same([body.method, body.files], [method, files], String(status))
  }
})

test('credentials', async (t, { client }) => {
  const api = client({ baseUrl })
  const path = '/basic-auth/user/p@ss:word'
  t.match(await api.get(path, { negotiate: [basic('user', 'p@ss:word')] }), { body: { authenticated: true } })
  t.match(await client().get(baseUrl.replace('//', '//user:p%40ss%3Aword@') + path), { ok: true })
  t.match(await api.get(path, { negotiate: [basic('user', 'wrong')] }), { code: 'ESTATUS', status: 401 })
  t.match(await api.get('/bearer', { negotiate: [bearer(async () => 'token-1')] }), { body: { token: 'token-1' } })
})

test('encodings', async (t, { client }) => {
  const api = client({ baseUrl })
  for (const [path, mark] of Object.entries({ '/gzip': 'gzipped', '/deflate': 'deflated', '/brotli': 'brotli' })) {
    t.equal((await api.get(path)).body[mark], true, path)
  }
  t.equal((await api.get(`/base64/${Buffer.from('éa€').toString('base64url')}`, { parse: 'text' })).body, 'éa€')
  t.match(await api.get('/html'), { stage: 'parse', code: 'EUNMATCHED', status: 503, cause: { status: 200 } })
})

test('streams, limits and timeouts', async (t, { client }) => {
  const api = client({ baseUrl })
  const records = await api.get('/stream/20', { parse: when({ status: 200, type: 'application/json' }, ndjson()) })
  t.equal((await collect(records.body)).length, 20)
  const streamed = await api.get('/range/100000', { parse: 'stream' })
  t.ok(Buffer.concat(await collect(streamed.body)).equals(Buffer.alloc(100_000, 'abcdefghijklmnopqrstuvwxyz')))
  t.match(await api.get('/stream-bytes/100000', { parse: 'buffer', limit: 1000 }), { code: 'ETOOLARGE' })
  t.match(await api.get('/delay/1', { timeout: { response: 50 } }), { code: 'ETIMEDOUT', status: 504 })
  const call = api.get('/drip', { query: { duration: 4, numbytes: 40, delay: 0 }, parse: 'stream' })
  const { body } = await call
  call.cancel()
  t.match((await drain(body)).error, { code: 'ECANCELED' })
})
