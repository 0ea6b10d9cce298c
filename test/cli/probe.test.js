import { randomBytes } from 'node:crypto'
import { readFile, readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { closedPort, schemaErrors, send, test, until } from '../support/harness.js'
import { answer, routes, spinone, start, within } from './command.js'

const EXACT = '{"id":9007199254740993,"price":1.50,"2":1e400,"1":[]}'

test('a pipe gets one report, with the digits that were sent', async (t, { serve }) => {
  const { port } = await serve(answer(200, EXACT.replaceAll(',', ',\n '), 'application/problem+json'))
  const { code, stdout, stderr, json } = await spinone(['probe', `127.0.0.1:${port}/x`])
  t.strictSame([code, stderr, stdout.split('\n').length], [0, '', 2])
  t.ok(stdout.includes(`"body":${EXACT},`))
  t.hasStrict(json, { ok: true, status: 200, url: `http://127.0.0.1:${port}/x`, connection: { port } })
  t.strictSame(schemaErrors(json), [])
})

test('each stage has its exit code', async (t, { serve }) => {
  const { url } = await serve(
    routes({
      '/down': answer(503, { error: 'no database' }),
      '/page': answer(502, '<html>', 'application/json'),
      '/loop': (_, response) => send(response, 302, '', { location: '/loop' }),
      '/broken': answer(200, '{"a":', 'application/json'),
      '/hang': () => {},
    }),
  )
  for (const [words, exit, report] of [
    [[`${url}/down`], 1, { code: 'ESTATUS', status: 503, body: { error: 'no database' } }],
    [[`${url}/page`], 1, { code: 'ESTATUS', body: '<html>' }],
    [[`${url}/loop`], 1, { status: 302, hint: 'Redirects are followed only with -L.' }],
    [[`${url}/loop`, '-L'], 3, { stage: 'negotiate', code: 'EREDIRECT' }],
    [[await closedPort()], 4, { stage: 'transport', code: 'ECONNREFUSED' }],
    [[`${url}/hang`, '-m', '0.05'], 4, { code: 'ETIMEDOUT' }],
    [[`${url}/broken`], 5, { stage: 'parse', code: 'EPARSE', body: '{"a":' }],
    [[`${url}/broken`, '--limit', '2'], 5, { code: 'ETOOLARGE' }],
    [[`${url}/broken`, '--parse', 'text'], 0, { body: '{"a":' }],
  ]) {
    const { code, json } = await spinone(words)
    t.hasStrict({ code, json }, { code: exit, json: report }, words.join(' '))
    t.strictSame(schemaErrors(json), [])
  }
})

test('an error status stays the verdict, whatever becomes of its body', async (t, { serve }) => {
  const { url } = await serve(
    routes({
      '/packed': (_, response) => send(response, 503, 'no gzip', { 'content-encoding': 'gzip', 'retry-after': '0' }),
      '/cut': (_, response) => response.writeHead(404).write('half', () => response.destroy()),
      '/moved': (_, response) => response.writeHead(302, { location: '/new' }).write('a', () => response.destroy()),
      '/endless': events,
    }),
  )
  for (const [words, report] of [
    [[`${url}/packed`, '--retry', '1'], { status: 503, retryable: true, retryAfter: 0, attempts: 2, hint: /gzip/ }],
    [[`${url}/packed`, '-d', 'a=1'], { status: 503, retryable: false }],
    [[`${url}/cut`], { status: 404, statusMessage: 'Not Found', retryable: false, hint: /not shown: .*cut off/ }],
    [[`${url}/moved`], { status: 302, message: /302 Found, pointing to \/new$/, hint: /not shown: .*cut off/ }],
    [
      [`${url}/endless`, '--expect-status', '401'],
      { status: 200, message: /^(?!.*rule)/, hint: /not shown: it did not end within 5 s/ },
    ],
  ]) {
    const { code, json } = await spinone(words)
    t.hasStrict(
      { code, json },
      { code: 1, json: { stage: 'transport', code: 'ESTATUS', body: null, cause: undefined } },
    )
    t.match(json, report, words.join(' '))
    t.strictSame(schemaErrors(json), [])
  }
})

test('the last line break of a body begins no empty line', async (t, { serve }) => {
  const { url } = await serve(routes({ '/ok': answer(200, 'ok\n'), '/empty': answer(200, '') }))
  const exit = async (path, pattern) => (await spinone([url + path, '--expect-body', pattern])).code
  t.strictSame([await exit('/ok', '^$'), await exit('/ok', '^ok$'), await exit('/empty', '^$')], [1, 0, 0])
})

test('a body is JSON, else text, else a byte count', async (t, { serve }) => {
  const { url } = await serve(
    routes({
      '/latin': answer(200, Buffer.from('caf\xe9', 'latin1'), 'text/plain; charset=iso-8859-1'),
      '/bytes': answer(200, Buffer.alloc(5000, 0x80), 'image/png'),
      '/error': answer(500, Buffer.alloc(300_000), 'image/png'),
      '/form': answer(200, 'a=1&b=x+y', 'text/plain'),
    }),
  )
  t.equal((await spinone([`${url}/latin`])).json.body, 'café')
  t.hasStrict((await spinone([`${url}/bytes`, '--limit', '1k'])).json, { ok: true, body: null, size: 5000 })
  t.match((await spinone([`${url}/error`, '--limit', '1k', '--format', 'text'])).stdout, '(300000 bytes of image/png)')
  t.strictSame((await spinone([`${url}/form`, '--parse', 'form'])).json.body, { a: '1', b: 'x y' })
})

test('expectations show what was expected and what came', async (t, { serve, folder }) => {
  const { url } = await serve(
    routes({
      '/': answer(200, '{"id":9007199254740993,"v":"1.10","a/b":[{"x":1.0,"y":null}]}', 'application/json; v=2'),
    }),
  )
  const place = await within(await folder(), {
    'fits.json': '{"required":["id"]}',
    'not.json': '{"required":["name"]}',
  })
  const each = (flag, ...values) => values.flatMap((value) => [flag, value])
  const met = await spinone(
    [
      ...[url, '--expect-status', '204,2xx', '--schema', 'fits.json', '--expect-time', '1h', '--expect-body', '"v":.1'],
      ...each('--expect-header', 'Content-Type: application/json', 'content-length~^\\d+$', 'Date', '!Server'),
      ...each('--expect-json', '/id=9007199254740993', '/v=1.10', '/a~1b/0={"y":null,"x":1}'),
    ],
    place,
  )
  t.hasStrict({ code: met.code, unmet: met.json.unmet }, { code: 0, unmet: undefined })
  const { code, json } = await spinone(
    [
      ...[url, '--schema', 'not.json', '--expect-body', '^ok$', '--expect-header', 'content-type: text/html'],
      ...each('--expect-json', '/id=9007199254740992', '/a~1b/1=x'),
    ],
    place,
  )
  t.hasStrict({ code, json }, { code: 1, json: { ok: false, code: 'EEXPECT', status: 200 } })
  t.strictSame(schemaErrors(json), [])
  t.hasStrict(json.unmet, [
    { subject: 'header content-type', expected: '"text/html"', actual: '"application/json; v=2"' },
    { subject: 'body', expected: 'a match for ^ok$' },
    { subject: 'json /id', expected: '9007199254740992', actual: '9007199254740993' },
    { subject: 'json /a~1b/1', expected: '"x"', actual: 'nothing at that place' },
    { subject: 'body', actual: '/name is required' },
  ])
  t.equal((await spinone([`${url}/gone`, '--expect-status', '404', '--expect-body', 'such'])).code, 0)
  const surprise = await spinone([url, '--expect-status', '404', '--format', 'text'])
  t.match(surprise, { code: 1, stdout: /unmet +status\n +expected +404\n +actual +200\n/ })
})

test('a call that takes too long is unmet', async (t, { serve }) => {
  const { url } = await serve((_, response) => setTimeout(() => response.end(), 20))
  const { code, json } = await spinone([url, '--expect-time', '5ms'])
  t.hasStrict({ code, json }, { code: 1, json: { unmet: [{ subject: 'time', expected: 'at most 5 ms' }] } })
})

test('NDJSON prints as it arrives, and is still one report', async (t, { serve }) => {
  let stream
  const { url } = await serve((_, response) => {
    stream = response.writeHead(200, { 'content-type': 'application/x-ndjson' })
    stream.write('{"n": 9007199254740993}\r\n\n{"n"')
  })
  const running = start([url, '--expect-json', '/n=2'])
  await until(() => running.stdout.includes('{"n":9007199254740993}'))
  stream.end(':2}')
  const { code, json } = await running.done
  t.hasStrict({ code, json }, { code: 0, json: { ok: true, records: 2, body: [{}, { n: 2 }] } })
})

test('a bad line ends NDJSON as a parse failure, after the good ones', async (t, { serve }) => {
  const { url } = await serve(answer(200, '1\n2\nnope\n', 'text/plain'))
  const { code, json } = await spinone([url, '--parse', 'ndjson'])
  t.match({ code, json }, { code: 5, json: { body: [1, 2], message: /^line 3 is not valid JSON/ } })
})

test('--limit counts the bytes of each line of NDJSON', async (t, { serve }) => {
  const line = (letters) => `"${'€'.repeat(letters)}"\n`
  const { url } = await serve(answer(200, line(300) + line(300) + line(400), 'application/x-ndjson'))
  const { code, json } = await spinone([url, '--limit', '1k'])
  t.match({ code, json }, { code: 5, json: { code: 'ETOOLARGE', message: /^line 3 .* 1024 bytes$/ } })
})

function events(_, response) {
  response.writeHead(200, { 'content-type': 'text/event-stream' })
  const timer = setInterval(() => response.write('id: 7\nevent: tick\ndata: hello\n\n'), 5)
  response.on('close', () => clearInterval(timer))
}

test('Ctrl-C cancels, prints what there is, and exits with 130', async (t, { serve }) => {
  const running = start([(await serve(events)).url])
  await until(() => running.stdout.includes('hello'))
  running.child.kill('SIGINT')
  const { code, json } = await running.done
  t.hasStrict({ code, json }, { code: 130, json: { code: 'ECANCELED', body: [{ event: 'tick', data: 'hello' }] } })
})

test('a closed pipe ends it quietly', async (t, { serve }) => {
  const { url } = await serve(events)
  for (const format of ['text', 'body']) {
    const running = start([url, '--format', format])
    await until(() => running.stdout.includes(format === 'text' ? 'tick #7: hello\n' : 'data: hello\n'))
    running.child.stdout.destroy()
    t.hasStrict(await running.done, { code: 141, stderr: '' }, format)
  }
})

test('a large output is flushed before the exit', async (t, { serve }) => {
  const bytes = randomBytes(1 << 20)
  const { url } = await serve(routes({ '/text': answer(500, bytes.toString('hex')), '/bytes': answer(200, bytes) }))
  t.ok((await spinone([`${url}/text`])).json.body === bytes.toString('hex'))
  t.ok((await spinone([`${url}/bytes`, '--format', 'body', '--limit', '1k'])).bytes.equals(bytes))
})

test('JSON of any depth is printed', async (t, { serve }) => {
  const { url } = await serve(answer(200, '['.repeat(20_000) + ']'.repeat(20_000), 'application/json'))
  t.hasStrict(await spinone([url, '--format', 'text', '--token', 'some-token']), { code: 0, stderr: '' })
})

test('--format body gives an error body to standard output, and the verdict to standard error', async (t, {
  serve,
}) => {
  const { url } = await serve(routes({}))
  t.match(await spinone([url, '--format', 'body']), { code: 1, stdout: /^no such page$/, stderr: /^✗ 404 Not Found/ })
  t.hasStrict(await spinone([url, '-o', '-']), { code: 1, stdout: '' })
})

test('-o saves the bytes as they came, and keeps the older file on a failure', async (t, { serve, folder }) => {
  const packed = gzipSync('archive')
  const server = await serve(
    routes({
      '/a.gz': (_, response) => send(response, 200, packed, { 'content-encoding': 'gzip' }),
      '/slow': (_, response) => response.write('half'),
    }),
  )
  const cwd = await folder()
  const saved = () => readFile(join(cwd, 'out'))
  t.match((await spinone([`${server.url}/a.gz`, '-o', 'out'], { cwd })).json, { saved: /out$/, size: packed.length })
  t.strictSame([await saved(), server.requests[0].headers['accept-encoding']], [packed, undefined])
  await spinone([`${server.url}/a.gz`, '-o', 'out', '--compressed', '--expect-body', 'archive'], { cwd })
  t.equal(String(await saved()), 'archive')
  const missing = await spinone([`${server.url}/gone`, '-o', 'out', '--format', 'text'], { cwd })
  t.match(missing, { code: 1, stdout: /no such page/, stderr: /nothing was saved in out/ })
  const running = start([`${server.url}/slow`, '-o', 'out'], { cwd })
  await until(async () => (await readdir(cwd)).length === 2)
  running.child.kill('SIGTERM')
  t.strictSame([(await running.done).code, await readdir(cwd), String(await saved())], [143, ['out'], 'archive'])
})

test('--count ends with counts by stage and code, and percentiles', async (t, { serve }) => {
  const server = await serve((request, response, number) =>
    number % 4 === 2 ? request.socket.destroy() : send(response, number % 4 === 3 ? 503 : 200),
  )
  const { code, json } = await spinone([server.url, '--count', '4', '--interval', '1ms'])
  t.hasStrict({ code, json }, { code: 1, json: { ok: false, tries: 4, failed: 2, lastFailure: { status: 503 } } })
  t.strictSame(json.outcomes, [
    { ok: true, status: 200, count: 2 },
    { ok: false, stage: 'transport', code: 'ECONNRESET', count: 1 },
    { ok: false, stage: 'transport', code: 'ESTATUS', status: 503, count: 1 },
  ])
  const { min, p50, p95, p99, max } = json.latency
  t.ok(min > 0 && min <= p50 && p50 <= p95 && p95 === p99 && p99 === max)
  t.equal(server.connections, 4, 'each try connects anew')
  const running = start([server.url, '--interval', '1h', '--format', 'text'])
  await until(() => running.stdout.includes('200 OK'))
  running.child.kill('SIGINT')
  t.match(await running.done, {
    code: 130,
    stdout: /1 try, 1 passed, 0 failed\n +1 {2}ok 200\nmin .* p50 .* p95 .* p99 /,
  })
})

test('any JSON is printed as the same value, in both layouts', async (t, { serve }) => {
  const values = fc.sample(fc.jsonValue({ stringUnit: 'binary' }), { seed: 5, numRuns: 300 })
  const sent = JSON.stringify([...values, 'a \\" \\\\', { ' ': '\\' }], null, '\t')
  const { url } = await serve(answer(200, sent, 'application/json'))
  const words = [url, '--token', 'not-in-the-body', '--expect-json', '/301/ ="\\\\"']
  const { code, json } = await spinone(words)
  t.strictSame([code, JSON.stringify(json.body, null, '\t')], [0, sent])
  const { stdout } = await spinone([...words, '--format', 'text'])
  t.equal(JSON.stringify(JSON.parse(stdout.slice(stdout.indexOf('\n\n'))), null, '\t'), sent)
})
