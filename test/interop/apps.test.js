// The packed package under real test runners, mocking libraries, SDKs and runtimes. The programs are in ./apps.
import { cp, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import tap from 'tap'
import ts from 'typescript'
import { closedPort, send, test } from '../support/harness.js'
import { ca, clientIdentity, overH2, overH2c, overTls, startProxy } from '../transport/support.js'
import { installApps } from './support/apps.js'

tap.setTimeout(900_000)
const apps = await installApps()
tap.teardown(apps.remove)

const JEST = 'jest --runInBand --testTimeout=30000'
const VITEST = 'vitest run --no-file-parallelism --testTimeout=30000'
const SUITES = [
  ['Jest, with no setting', `${JEST} jest/runner`, 8],
  ['Jest, with no globals', `${JEST} jest/runner --injectGlobals=false --testNamePattern=resetModules`, 1],
  ['nock under Jest', `${JEST} jest/nock --setupFiles ./jest/set-up.js`, 3],
  // msw depends on ES modules of its own, which Jest must compile. spinone is not compiled.
  ['msw under Jest', `${JEST} jest/msw --config jest/msw.config.json`, 2],
  ["ts-jest and Nest's testing module", `${JEST} ts-jest/ --preset ts-jest`, 3],
  ['Vitest, with no setting', `${VITEST} vitest/runner`, 7],
  ['nock and msw under Vitest', `${VITEST} vitest/nock vitest/msw --config vitest/intercepted.config.mjs`, 5],
  ['openapi-fetch, graphql-request and openai', 'node --test-reporter=tap sdks.mjs', 5],
  ['the ES modules and the CommonJS build', 'node --test-reporter=tap copies.cjs', 2],
]

for (const [name, command, count] of SUITES) {
  test(name, async (t) => {
    const { code, stdout, stderr } = await apps.run(command.split(' '), { CLOSED_URL: await closedPort() })
    const output = stdout + stderr
    const passed = Number(/(?:Tests:? +(?:\d+ skipped, )?(?=\d+ passed)|# pass )(\d+)/.exec(output)?.[1])
    t.strictSame({ code, passed }, { code: 0, passed: count }, 'all pass', { output })
  })
}

const RUNTIMES = { Bun: ['bun', '--no-install'], Deno: ['deno', 'run', '--allow-all', '--quiet', '--no-lock'] }

function answer({ url, method, text, httpVersion }, response) {
  const answers = {
    '/echo': () => send(response, 200, { method, text, httpVersion }),
    '/gzip': () =>
      send(response, 200, gzipSync('[1]'), { 'content-type': 'application/json', 'content-encoding': 'gzip' }),
    '/large': () => send(response, 200, Buffer.alloc(5_000_000, 'x')),
    '/old': () => send(response, 307, '', { location: '/echo' }),
    '/events': () => send(response, 200, 'data: one\n\n', { 'content-type': 'text/event-stream' }),
    '/reset': () => response.destroy(),
    '/cut': () => response.writeHead(200, { 'content-type': 'application/json' }).write('[', () => response.destroy()),
    '/stall': () => {},
  }
  answers[url]()
}

test('Bun and Deno give the reports that Node gives', async (t, { serve, listen, folder }) => {
  const urlOf = async (where) => (await serve(answer, where)).url
  const proxy = await startProxy(listen)
  const socketPath = join(await folder(), 'app.sock')
  await urlOf({ path: socketPath })
  const SERVERS = JSON.stringify({
    plain: await urlOf(),
    secure: await urlOf(overTls()),
    mutual: await urlOf(overTls({ requestCert: true })),
    h2: await urlOf(overH2()),
    h2c: await urlOf(overH2c()),
    proxy: proxy.url,
    closed: await closedPort(),
    socketPath,
    ca,
    identity: clientIdentity,
  })
  const run = async (runtime) => {
    const { stdout, ...rest } = await apps.run([...runtime, 'runtimes/features.mjs'], { SERVERS })
    return { ...rest, lines: stdout.trim().split('\n'), proxied: proxy.seen.splice(0).length }
  }
  const expected = await run(['node'])
  t.hasStrict(expected, { code: 0, stderr: '', proxied: 2 })
  t.equal(expected.lines.filter((line) => line.includes(': ok')).length, 20)
  t.strictSame(await run(RUNTIMES.Bun), expected, 'Bun')
  const deno = await run(RUNTIMES.Deno)
  const isHttp2 = (line) => line.includes('http2:')
  const withoutHttp2 = (result) => ({ ...result, lines: result.lines.filter((line) => !isHttp2(line)) })
  t.strictSame(withoutHttp2(deno), withoutHttp2(expected), 'Deno')
  t.match(deno.lines.filter(isHttp2), Array(2).fill(/TypeError .*http2 option/), 'Deno refuses http2 by name')
})

test("the README's examples run on Bun and Deno as they do on Node", async (t, { serve }) => {
  const server = await serve(({ url }, response) => {
    if (url.includes('/.well-known/'))
      return send(response, 200, { issuer: values.issuer, token_endpoint: values.tokenUrl })
    send(response, 200, url.endsWith('/token') ? { access_token: 'abc', token_type: 'Bearer' } : { id: 7, name: 'Ada' })
  })
  const installed = join(apps.folder, 'node_modules/spinone')
  await cp(join(installed, 'docs/examples/users.yaml'), join(apps.folder, 'users.yaml'))
  const values = { issuer: server.url, tokenUrl: `${server.url}/token`, clientId: 'id', clientSecret: 'secret' }
  const readme = await readFile(join(installed, 'README.md'), 'utf8')
  const examples = [...readme.matchAll(/^```[jt]s\n([^]*?)^```$/gm)].map(([, code]) => code)
  const printed = []
  for (const example of examples) {
    // Every URL goes to the server here, and what the example only declares gets a value.
    const code = `Object.assign(globalThis, ${JSON.stringify(values)})\n${example.replace(/https?:\/\/[\w.:-]+/g, server.url)}`
    await writeFile(join(apps.folder, 'example.mts'), code)
    await writeFile(join(apps.folder, 'example.mjs'), ts.transpile(code, { target: 'esnext', module: 'esnext' }))
    const run = async (command) => {
      const { stdout, ...rest } = await apps.run(command)
      // Each runtime lays an object out in its own way.
      return { ...rest, words: stdout.match(/\w+/g)?.join(' '), sent: server.requests.splice(0).map(({ url }) => url) }
    }
    const expected = await run(['node', 'example.mjs'])
    t.hasStrict(expected, { code: 0, stderr: '' })
    t.notMatch(expected.words, /\bE[A-Z]{4,}/, 'no failure is printed')
    printed.push(expected.words)
    for (const [name, runtime] of Object.entries(RUNTIMES)) {
      t.strictSame(await run([...runtime, 'example.mts']), expected, name)
    }
  }
  t.ok(printed.filter((words) => words?.includes('Ada')).length >= 2, "the examples print the server's answer")
})
