// Packs the project, lints the tarball, and installs it as a user would: from that tarball, and from git.
import assert from 'node:assert/strict'
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { closedPort } from '../support/servers.js'

const root = fileURLToPath(new URL('../..', import.meta.url))
const folder = mkdtempSync(join(tmpdir(), 'spinone-package-'))
const run = (cwd, command, ...parameters) =>
  execFileSync(command, parameters, { cwd, stdio: ['ignore', 'inherit', 'inherit'] })
const tool = (name) => join(root, 'node_modules', '.bin', name)

const PROGRAM = `
import assert from 'node:assert/strict'
import { createRequire } from 'node:module'
import { createClient, json } from 'spinone'
import { openApi } from 'spinone/openapi'
import { mockTransport } from 'spinone/testing'
import { rule } from './rule.cjs'

const transport = mockTransport({ 'GET /parts/{id}': { json: { id: 7 } } })
const parse = json({ type: 'object', properties: { id: { type: 'integer' } }, required: ['id'] })
const report = await createClient({ baseUrl: 'http://localhost', transport }).get('/parts/7', { parse })
assert.equal(report.ok && report.body.id + 1, 8)
const ruled = await createClient({ transport, parse: rule }).get('http://localhost/parts/7')
assert.equal(ruled.ok && ruled.body.toUpperCase(), '{"ID":7}')
const require = createRequire(import.meta.url)
assert.equal(require('spinone').createClient, createClient)
assert.equal(require('spinone/openapi').openApi, openApi)
assert.ok(require('spinone/report.schema.json').properties && require('spinone/check.schema.json').properties)
`

/** A value from a CommonJS file must fit the types that an ES module sees. */
const RULE = `
import { text, when } from 'spinone'
export const rule = when(200, text())
`

const CLASSIC_PROGRAM = `
import { createClient } from 'spinone'
import { openApi } from 'spinone/openapi'
import { expectReport, mockTransport } from 'spinone/testing'

const client = createClient({ transport: mockTransport({ 'GET /': { status: 404 } }) })
client.get('http://localhost/').then((report) => expectReport(report, { code: 'ESTATUS' }))
export const makeApi = openApi
`

/** Node then loads packages as Jest does: it cannot require an ES module. */
const NO_REQUIRE_OF_ESM = '--no-experimental-require-module'

const filesIn = (folder, pattern) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => pattern.test(name) && !name.startsWith('node_modules'))
    .map((name) => join(folder, name))

/** Loads every package that the CommonJS build may require later, apart from the optional peer. */
function checkCommonJs(installed) {
  const code = filesIn(join(installed, 'dist/cjs'), /\.c?js$/).map((file) => readFileSync(file, 'utf8'))
  const names = new Set(code.join('\n').match(/(?<=\brequire\(['"])[^.'"][^'"]*/g))
  names.delete('@opentelemetry/api')
  assert.ok(names.has('ajv'))
  run(
    installed,
    process.execPath,
    NO_REQUIRE_OF_ESM,
    '--eval',
    `${JSON.stringify([...names])}.map((name) => require(name))`,
  )
}

function checkLinks(installed) {
  const links = filesIn(installed, /\.md$/).flatMap((page) => {
    const text = readFileSync(page, 'utf8').replace(/^ *```[^]*?^ *```$/gm, '')
    return [...text.matchAll(/\]\((?!\w+:)([^)#\s]+)/g)].map(([, path]) => join(dirname(page), path))
  })
  assert.ok(links.some((link) => link.includes('examples')))
  assert.deepEqual(
    links.filter((link) => !link.startsWith(installed) || !existsSync(link)),
    [],
    'every link must lead to a file of the installed package',
  )
}

async function install(name, source) {
  const project = join(folder, name)
  mkdirSync(project)
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }')
  writeFileSync(join(project, 'program.ts'), PROGRAM)
  writeFileSync(join(project, 'rule.cts'), RULE)
  run(project, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', source, '@types/node@20')
  // Without skipLibCheck, so that a declaration which needs a package that is not installed is found.
  run(project, tool('tsc'), '--strict', '--module', 'nodenext', '--target', 'es2022', 'program.ts')
  run(project, process.execPath, 'program.js')
  writeFileSync(join(project, 'classic.cts'), CLASSIC_PROGRAM)
  run(project, tool('tsc'), '--strict', '--module', 'commonjs', '--target', 'es2022', 'classic.cts')
  run(project, process.execPath, 'classic.cjs')
  run(project, process.execPath, NO_REQUIRE_OF_ESM, 'classic.cjs')
  checkCommonJs(join(project, 'node_modules', 'spinone'))
  checkLinks(join(project, 'node_modules', 'spinone'))
  const command = join(project, 'node_modules', '.bin', 'spinone')
  const { status, stdout } = spawnSync(command, [await closedPort()], { env: { PATH: process.env.PATH } })
  assert.deepEqual([status, JSON.parse(stdout).code], [4, 'ECONNREFUSED'])
  console.log(`the install from ${name} gives a working library and command`)
}

try {
  run(root, 'npm', 'pack', '--silent', '--pack-destination', folder)
  const tarball = join(folder, readdirSync(folder)[0])
  run(root, tool('publint'), 'run', '--strict', tarball)
  run(root, tool('attw'), tarball, '--no-definitely-typed')
  await install('tarball', tarball)
  await install('git', `git+${pathToFileURL(root).href.replace(/\/$/, '')}`)
} finally {
  rmSync(folder, { recursive: true })
}
