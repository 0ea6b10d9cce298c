import { AsyncLocalStorage } from 'node:async_hooks'
import { execFile } from 'node:child_process'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { readFileSync, readdirSync } from 'node:fs'
import { createRequire } from 'node:module'
import net from 'node:net'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { reply, retry } from 'spinone'
import { Agent } from 'undici'
import { closedPort, echo, send, test, until } from '../support/harness.js'
import { PROTOCOLS, lookupOf, raw, runProgram } from './support.js'

const CALLERS = ['ann', 'bob', 'cyd']
const block = (milliseconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds)

function listenTo({ after }, name, listener) {
  subscribe(name, listener)
  after(() => unsubscribe(name, listener))
}

for (const { protocol, where, options } of [...PROTOCOLS, { protocol: 'a dispatcher', where: {} }]) {
  test(`${protocol}: a payload is read in its caller's async context, on every attempt`, async (t, kit) => {
    const storage = new AsyncLocalStorage()
    const seen = new Set()
    const server = await kit.serve(({ url, text }, response) => {
      send(response, seen.has(url) ? 200 : 503, [text])
      seen.add(url)
    }, where)
    const dispatcher = options ? undefined : new Agent({ connections: 1 })
    kit.after(() => dispatcher?.destroy())
    const own = options ? { ...options, connections: 1 } : { dispatcher }
    const api = kit.client({ baseUrl: server.url, negotiate: [retry({ backoff: 1 })], ...own })
    async function* body() {
      for (let count = 0; count < 2; count++) yield storage.getStore()
    }
    const reports = await Promise.all(CALLERS.map((name) => storage.run(name, () => api.put(`/${name}`, { body }))))
    t.match(
      reports,
      CALLERS.map((name) => ({ attempts: 2, body: [name + name] })),
    )
    t.same(server.requests.map(({ url, text }) => url + url.slice(1) === `/${text}`).filter(Boolean).length, 6)
  })

  if (!options) continue
  test(`${protocol}: a lookup runs in the async context of the call that needs it`, async (t, { serve, client }) => {
    const storage = new AsyncLocalStorage()
    const server = await serve(echo, where)
    const asked = []
    const lookup = (_name, _options, callback) => {
      if (asked.push(storage.getStore()) < 3) callback(new Error('no'))
      else callback(null, '127.0.0.1', 4)
    }
    const api = client({ baseUrl: `http://name.test:${server.port}`, connections: 1, lookup, ...options })
    const call = (name) => storage.run(name, () => api.get('/'))
    if (options.http2) for (const name of CALLERS) await call(name)
    else await Promise.all(CALLERS.map(call))
    t.same(asked, CALLERS)
  })

  test(`${protocol}: time for which the caller blocks before it yields is not the server's`, async (t, kit) => {
    const server = await kit.serve((_request, response) => setTimeout(send, 5, response, 200), where)
    const timeout = { connect: 1000, response: 1000 }
    const api = kit.client({ baseUrl: `http://localhost:${server.port}`, timeout, ...options })
    await api.get('/')
    const calls = [api.get('/'), api.get('/', { connections: 2 })]
    block(1100)
    t.match(await Promise.all(calls), Array(2).fill({ ok: true, attempts: 1 }))
  })

  test(`${protocol}: an answer that came while the event loop was blocked is no timeout`, async (t, kit) => {
    const server = await kit.serve((_request, response) => {
      setImmediate(() => {
        send(response, 200, 1)
        // HTTP/2 writes a turn later.
        setImmediate(() => setImmediate(block, 1100))
      })
    }, where)
    const api = kit.client({ baseUrl: server.url, timeout: { response: 1000 }, ...options })
    t.match(await api.get('/'), { ok: true, attempts: 1 })
  })
}

test("undici's channels are published in the async context of their own call", async (t, kit) => {
  const storage = new AsyncLocalStorage()
  const { client } = await kit.service(
    (request, response) => (request.url === '/cyd' ? request.socket.destroy() : echo(request, response)),
    { connections: 1 },
  )
  const seen = []
  for (const name of ['request:create', 'client:sendHeaders', 'request:headers', 'request:trailers', 'request:error']) {
    listenTo(kit, `undici:${name}`, ({ request }) => seen.push([request.path, `/${storage.getStore()}`]))
  }
  await Promise.all(CALLERS.map((name) => storage.run(name, () => client.post(`/${name}`))))
  t.equal(seen.length, 11)
  t.same(
    seen.filter(([path, caller]) => path !== caller),
    [],
  )
})

test("undici's channel has one error for a failed request, and an AbortError only for a cancel", async (t, kit) => {
  const server = await kit.service(({ url }, response) => url === '/body' && response.write('a'))
  const errors = []
  listenTo(kit, 'undici:request:error', ({ error }) =>
    errors.push(error.code === 'ECONNREFUSED' ? error.code : error.name),
  )
  const cancelled = server.client.get('/')
  await until(() => server.requests.length === 1)
  cancelled.cancel()
  await server.client.get('/', { timeout: { response: 5 } })
  await server.client.get('/body', { timeout: { idle: 5 }, parse: 'text' })
  const unresolved = { url: 'http://name.test', lookup: () => {} }
  kit.client().fetch(unresolved).cancel()
  await kit.client().fetch({ ...unresolved, timeout: { connect: 5 } })
  const late = (request, next, context) => (context.onSend(() => ({ 'x-a': '1' })), next(request))
  for (const negotiate of [[], [late]]) await kit.client().get(await closedPort(), { negotiate })
  await until(() => server.sockets.size === 0)
  t.same(errors, [
    'AbortError',
    'TimeoutError',
    'TimeoutError',
    'AbortError',
    'TimeoutError',
    'ECONNREFUSED',
    'ECONNREFUSED',
  ])
})

test("a transport and its signal run in the call's async context", async (t, { client }) => {
  const storage = new AsyncLocalStorage()
  const seen = []
  const transport = (_request, { signal }) =>
    new Promise((resolve) => {
      seen.push(storage.getStore())
      signal.addEventListener('abort', () => resolve(seen.push(storage.getStore()) && reply({})))
    })
  const call = storage.run('ann', () => client({ transport }).get('http://name.test'))
  storage.run('bob', () => call.cancel())
  await call
  t.same(seen, ['ann', 'ann'])
})

test('a connection is not used after its keep-alive time, although its timer has not fired', async (t, kit) => {
  const server = await kit.serveRaw((socket) => socket.write(raw('', 'keep-alive: timeout=60')))
  const api = kit.client({ baseUrl: server.url })
  const real = performance.now.bind(performance)
  kit.after(() => delete performance.now)
  for (const [seconds, connections] of [
    [0, 1],
    [30, 1],
    [30 + 59, 2],
  ]) {
    performance.now = () => real() + seconds * 1000
    t.match(await api.post('/'), { ok: true, attempts: 1 })
    t.equal(server.connections, connections)
  }
})

test('a close that came while the event loop was blocked is seen before a POST is sent', async (t, kit) => {
  const server = await kit.serveRaw((socket) => socket.write(raw('')))
  const api = kit.client({ baseUrl: server.url })
  await api.get('/')
  for (const socket of server.sockets) socket.destroy()
  block(150)
  t.match(await api.post('/'), { ok: true, attempts: 1 })
})

test('HTTP/2: a close that came while the event loop was blocked is seen before a POST is sent', async (t, kit) => {
  const server = await kit.serve(echo, PROTOCOLS[1].where)
  const sockets = []
  // A load balancer closes an idle connection without a GOAWAY.
  const relay = net.createServer((socket) => {
    const onward = net.connect(server.port, '127.0.0.1').on('error', () => {})
    sockets.push(socket.on('error', () => {}).on('close', () => onward.destroy()))
    socket.pipe(onward).pipe(socket)
  })
  const api = kit.client({ baseUrl: (await kit.listen(relay)).url, http2: true })
  await api.get('/')
  block(150)
  t.match(await Promise.all([api.post('/'), api.post('/')]), Array(2).fill({ ok: true }))
  t.equal(sockets.length, 1, 'a connection that is still open is kept')
  sockets[0].destroy()
  block(150)
  t.match(await Promise.all([api.post('/'), api.post('/')]), Array(2).fill({ ok: true, attempts: 1 }))
})

test('an idle connection is closed when its keep-alive time ends', async (t, { serveRaw, client, after }) => {
  const real = globalThis.setTimeout
  globalThis.setTimeout = (callback, delay, ...rest) => real(callback, delay === 598_000 ? 5 : delay, ...rest)
  after(() => (globalThis.setTimeout = real))
  const server = await serveRaw((socket) => socket.write(raw('', 'keep-alive: timeout=600')))
  t.match(await client().get(server.url), { ok: true })
  await until(() => server.sockets.size === 0)
})

test('an address that connected while the event loop was blocked is not given up', async (t, { serve, client }) => {
  const server = await serve(echo)
  const addresses = lookupOf('127.0.0.1', '::1')
  const lookup = (name, options, callback) =>
    addresses(name, options, (...found) => {
      callback(...found)
      if (addresses.asked.length === 1) setImmediate(block, 600)
    })
  t.match(await client({ lookup }).post(`http://name.test:${server.port}`), { ok: true, attempts: 1 })
})

async function runWithFewDescriptors(code) {
  // `require` reads one module at a time, where `import` may need more descriptors than there are.
  const program = `import fs from 'node:fs'
    import { createRequire } from 'node:module'
    const { createClient, file } = createRequire('${import.meta.url}')(${JSON.stringify(fileURLToPath(import.meta.resolve('spinone')))})
    ${code}`
  const command = ['-c', 'ulimit -n 64 && exec "$@"', 'sh', process.execPath, '--input-type=module', '-e', program]
  return (await promisify(execFile)('sh', command, { env: {}, timeout: 100_000 })).stdout.trim()
}

test('calls wait when descriptors run out, also across clients, origins and lookups', async (t, { serve }) => {
  const [one, two] = [await serve(echo), await serve(echo)]
  const output = await runWithFewDescriptors(`
    const urls = ['${one.url}', 'http://localhost:${two.port}']
    const calls = urls.flatMap((url) => {
      const api = createClient({ url, method: 'POST', timeout: 0 })
      return Array.from({ length: 300 }, () => api.fetch({}))
    })
    console.log([...new Set((await Promise.all(calls)).map((report) => report.message ?? report.attempts))].join())`)
  t.equal(output, '1')
  t.same([one.requests.length, two.requests.length], [300, 300])
})

test('a payload that finds no descriptor for its file waits too', async (t, { serve }) => {
  const server = await serve(echo)
  const output = await runWithFewDescriptors(`
    const body = () => fs.createReadStream(process.execPath, { end: 9 })
    const api = createClient({ url: '${server.url}', method: 'POST', body, timeout: 0 })
    const reports = await Promise.all(Array.from({ length: 200 }, () => api.fetch({})))
    console.log([...new Set(reports.map((report) => report.message ?? report.attempts))].join())`)
  t.equal(output, '1')
  t.same(
    server.requests.map(({ body }) => body.length),
    Array(200).fill(10),
  )
})

test('a burst leaves descriptors for saved files, and for modules that load on first use', async (t, { serve }) => {
  if (process.platform !== 'linux') return t.comment('only Linux tells the limit')
  const server = await serve(({ url }, response) => {
    if (url === '/file') return response.end(Buffer.alloc(300_000))
    response.writeHead(200, { 'content-type': 'text/plain; charset=shift_jis' }).end(Buffer.from([0x82, 0xa0]))
  })
  const folder = t.testdir()
  const output = await runWithFewDescriptors(`
    const burst = async (baseUrl, call) => {
      const api = createClient({ baseUrl })
      const reports = await Promise.all(Array.from({ length: 100 }, (_, index) => call(api, index)))
      await api.close()
      console.log([...new Set(reports.map(({ message, body }) => message ?? body.size ?? body))].join())
    }
    await burst('http://localhost:${server.port}', (api) => api.get('/text', { parse: 'text' }))
    await burst('${server.url}', (api, index) => api.get('/file', { parse: file(${JSON.stringify(folder)} + '/' + index) }))`)
  t.equal(output, 'あ\n300000')
  t.equal(readdirSync(folder).length, 100)
})

test('a file waits for a descriptor that the application holds, until the deadline', async (t, { serve }) => {
  const server = await serve(echo)
  const folder = t.testdir()
  const output = await runWithFewDescriptors(`
    const api = createClient({ url: '${server.url}', parse: file(${JSON.stringify(folder)} + '/saved') })
    console.log((await api.fetch({})).ok)
    const held = []
    try {
      for (;;) held.push(fs.openSync(process.execPath))
    } catch {}
    const { code } = await api.fetch({ timeout: 100 })
    const waiting = api.fetch({})
    setTimeout(() => held.forEach((descriptor) => fs.closeSync(descriptor)), 100)
    console.log(code, (await waiting).ok)`)
  t.equal(output, 'true\nETIMEDOUT true')
  t.same(readdirSync(folder), ['saved'])
})

test('a call waits for a descriptor that the application holds, and its timeout names the cause', async (t, kit) => {
  const server = await kit.serve(echo)
  const output = await runWithFewDescriptors(`
    const api = createClient({ url: '${server.url}', timeout: 0 })
    console.log('start')
    const held = []
    try {
      for (;;) held.push(fs.openSync(process.execPath))
    } catch {}
    const waiting = api.fetch({})
    let report
    do report = await api.fetch({ timeout: 150 })
    while (/connecting/.test(report.message))
    held.forEach((descriptor) => fs.closeSync(descriptor))
    console.log(report.delivery, report.message, (await waiting).ok)`)
  t.match(output, /unsent the total timeout .* out of file descriptors true$/)
})

test("a client loads only undici's Client, and leaves the global dispatcher alone", async (t, { serve }) => {
  const server = await serve(echo)
  const output = await runProgram(`
    import { createRequire } from 'node:module'
    const { ok } = await createClient().get('${server.url}')
    const index = Object.keys(createRequire(process.cwd() + '/').cache).some((path) => /undici.index\\.js$/.test(path))
    const { default: Dispatcher } = await import('${import.meta.resolve('undici/lib/dispatcher/dispatcher.js')}')
    console.log(ok, index, globalThis[Symbol.for('undici.globalDispatcher.1')] instanceof Dispatcher)`)
  t.equal(output, 'true false false')
})

test("the parts of undici that are not public are where they were, and undici's range is held", async (t, kit) => {
  const require = createRequire(import.meta.url)
  const { kParser, kWriting } = require('undici/lib/core/symbols.js')
  t.equal(require('undici/lib/dispatcher/client.js'), require('undici').Client)
  t.ok(WebAssembly.validate(require('undici/lib/llhttp/llhttp_simd-wasm.js')))
  let socket
  listenTo(kit, 'undici:client:connected', (event) => (socket = event.socket))
  await (await kit.service(echo)).client.get('/')
  t.equal(socket[kWriting], false)
  t.ok(Object.getOwnPropertySymbols(socket).some(({ description }) => description === 'kSocketUsed'))
  t.equal(socket[kParser].paused, false)
  const parser = Object.getPrototypeOf(socket[kParser])
  t.equal(parser.execute.length, 1)
  t.same([parser.setTimeout.length, parser.onHeadersComplete.length, parser.onMessageComplete.length], [2, 3, 0])
  t.match(JSON.parse(readFileSync(require.resolve('spinone/package.json'))).dependencies.undici, /^~?\d/)
})

for (const [name, fake] of Object.entries({
  'node:test': `(await import('node:test')).mock.timers.enable()`,
  'Jest and Vitest': `(await import('${import.meta.resolve('@sinonjs/fake-timers')}')).default.install({ toFake: ['setTimeout', 'clearTimeout', 'setImmediate', 'clearImmediate', 'queueMicrotask', 'Date', 'performance'] })`,
})) {
  test(`the fake timers of ${name} stall no reuse, upload, queue or close`, async (t, { serve }) => {
    const servers = await Promise.all(PROTOCOLS.map(({ where }) => serve(echo, where)))
    servers[0].server.keepAliveTimeout = 0
    const calls = servers.map(({ port }, index) => ({ url: `http://a.localhost:${port}`, ...PROTOCOLS[index].options }))
    const output = await runProgram(`
      ${fake}
      const reports = []
      for (const options of ${JSON.stringify(calls)}) {
        const api = createClient({ ...options, method: 'PUT', connections: 1 })
        for (const body of ['a', 'a', () => Array(100).fill('a').values()]) reports.push(await api.fetch({ body }))
        reports.push(...(await Promise.all([api.fetch({}), api.fetch({})])))
        await api.close()
        reports.push(await createClient(options).fetch({}))
      }
      console.log(reports.filter(({ ok }) => ok).length)`)
    t.equal(output, '12')
    t.same([servers[0].connections, servers[1].connections], [2, 2])
  })
}

for (const { protocol, where, options } of PROTOCOLS) {
  test(`${protocol}: only a foreground call keeps the process alive`, async (t, { serve }) => {
    const server = await serve(
      ({ url }, response) => url !== '/never' && setTimeout(send, 50, response, 200, url),
      where,
    )
    const output = await runProgram(`
      const side = (path) => (request, next, context) => {
        const timeout = { total: 0, response: 600_000 }
        void context.fetch({ url: '${server.url}' + path, background: true, timeout })
        return next(request)
      }
      const api = createClient({ baseUrl: '${server.url}', timeout: 0, parse: 'text', ...${JSON.stringify(options)} })
      const queued = await api.get('/queued', { connections: 1, negotiate: [side('/slow')] })
      const beside = await api.get('/beside', { negotiate: [side('/never')] })
      const reused = await api.get('/reused', { negotiate: [side('/never')] })
      console.log(queued.body + beside.body + reused.body)`)
    t.equal(output, '/queued/beside/reused')
    t.equal(server.requests.filter(({ url }) => url === '/never').length, 2)
  })
}
