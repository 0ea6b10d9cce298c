import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { buildSync } from 'esbuild'
import * as spinone from 'spinone'
import * as openApi from 'spinone/openapi'
import * as testing from 'spinone/testing'
import { schemaErrors, send, test } from './support/harness.js'
import { runNode, runScript } from './support/script.js'

test('the exported names are those that are promised', async (t) => {
  const names = `FailureError ParseError ReportError adaptive asFetch balance basic bearer breaker buffer cache
    clientCredentials coalesce cookies createClient deadline defineService dump failover failure fetchTransport file follow
    form inherit isRepeatable isReplayable json jwtBearer latest metrics multipart ndjson pipe previous redirects reply
    resilient resource resume retry retryAfterOf sse stream text throttle trace validator when`
  t.strictSame(Object.keys(spinone), names.split(/\s+/))
  t.strictSame(Object.keys(testing), ['expectReport', 'intercept', 'mockTransport', 'serve', 'tokenServer'])
  t.strictSame(Object.keys(openApi), ['loadOpenApi', 'openApi'])
})

test('the bundler has renamed no exported function', async (t) => {
  for (const [name, value] of Object.entries({ ...spinone, ...testing, ...openApi })) t.equal(value.name, name)
})

test('require() gives the same module', async (t) => {
  const script =
    "import('spinone').then((imported) => console.log(imported.createClient === require('spinone').createClient))"
  t.hasStrict(await runNode(['--eval', script]), { code: 0, stdout: 'true\n' })
})

test('an import and a require that overlap both succeed', async (t, { folder }) => {
  const dependency = join(await folder(), 'dependency.cjs')
  writeFileSync(
    dependency,
    `module.exports = require('node:module').createRequire(${JSON.stringify(import.meta.url)})('spinone')`,
  )
  const { stdout, stderr } = await runScript(`
    const [own, other] = await Promise.all([import('spinone'), import(${JSON.stringify(dependency)})])
    console.log(own.createClient === other.default.createClient)`)
  t.equal(stdout, 'true\n', stderr)
})

test('an optional library is loaded by its first use, and the testing kit by none', async (t, { serve }) => {
  const { url } = await serve((_, response) => send(response, 200, {}))
  const { stdout, stderr } = await runScript(`
    import { Session } from 'node:inspector'
    const loaded = new Set()
    const session = new Session()
    session.connect()
    session.on('Debugger.scriptParsed', ({ params }) => loaded.add(/(?:node_modules|dist(?=\\/testing))\\/([^/]+)/.exec(params.url)?.[1]))
    session.post('Debugger.enable')
    loaded.clear()
    const { createClient, json, redirects, retry } = await import('spinone')
    const show = () => console.log([...loaded].filter(Boolean).sort().join(' '))
    await createClient({ negotiate: [retry(), redirects()] }).get('${url}')
    show()
    json({ type: 'object' })
    show()`)
  t.match(stdout, /^content-type undici\najv /, stderr)
})

test("a feature's code is read by its first use", async (t) => {
  const { stdout, stderr } = await runScript(`
    import { Session } from 'node:inspector'
    const session = new Session()
    let code = ''
    session.connect()
    session.on('Debugger.scriptParsed', ({ params: { url, scriptId } }) => {
      if (url.includes('/dist/')) session.post('Debugger.getScriptSource', { scriptId }, (_, got) => (code += got.scriptSource))
    })
    session.post('Debugger.enable')
    const show = () => console.log(code.match(/(?<=^class )(Pool|Circuit|TokenKeeper|LruCache|Translator)\\b/gm).join(' '))
    const { cache, createClient, json, resilient } = await import('spinone')
    createClient({ parse: json() })
    show()
    resilient()
    cache()
    json({ type: 'object' })
    show()`)
  t.equal(stdout, 'Pool\nPool Circuit LruCache Translator\n', stderr)
})

test('a package that is an ES module is loaded from its installed copy', async (t) => {
  const { stdout, stderr } = await runScript(`
    import { Session } from 'node:inspector'
    import { createClient, reply } from 'spinone'
    const session = new Session()
    let installed = false
    session.connect()
    session.on('Debugger.scriptParsed', ({ params }) => (installed ||= params.url.includes('node_modules/@remix-run/')))
    session.post('Debugger.enable')
    const transport = () => reply({ headers: { 'content-type': 'multipart/mixed; boundary=b' }, body: '--b--' })
    const report = await createClient({ transport, parse: 'multipart' }).get('http://127.0.0.1/')
    console.log(report.ok, installed)`)
  t.equal(stdout, 'true true\n', stderr)
})

test('a bundle holds the features that it names and no others, and works under any conditions', async (t, {
  serve,
  folder,
}) => {
  const { url } = await serve((_, response) => send(response, 200, { id: 7 }))
  const contents = `import { createClient, retry } from 'spinone'
    createClient({ negotiate: [retry()] }).get('${url}').then(({ body }) => console.log(body.id))`
  // Any list of conditions takes the place of esbuild's own `module`.
  for (const conditions of [undefined, ['production']]) {
    const outfile = join(await folder(), 'bundle.cjs')
    const stdin = { contents, resolveDir: import.meta.dirname }
    buildSync({ stdin, outfile, conditions, bundle: true, platform: 'node', logLevel: 'error' })
    t.hasStrict(await runNode([outfile]), { code: 0, stdout: '7\n' })
    if (!conditions) t.notOk(/TokenKeeper|Circuit|tough-cookie|ajv/.test(readFileSync(outfile, 'utf8')))
  }
})

test('the demo shows each kind of outcome in a screenful, and exits', async (t) => {
  const { code, stdout, stderr } = await runNode(['docs/examples/demo.js'])
  t.strictSame([code, stderr], [0, ''])
  t.match(
    stdout,
    /token fetched[^]*ok 200[^]*302 to[^]*ESTATUS 404[^]*ESCHEMA 503[^]*cause: 200[^]*ECANCELED[^]*ECONNREFUSED 502/,
  )
  t.ok(stdout.split('\n').length <= 24)
})

test('the report in the docs fits the schema', async (t) => {
  const [, example] = /```json\n([^]*?)```/.exec(readFileSync(new URL('../docs/reports.md', import.meta.url), 'utf8'))
  t.strictSame(schemaErrors(JSON.parse(example)), [])
})
