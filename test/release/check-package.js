// Packs the project, lints the tarball, and installs it as a user would: from that tarball, and from git.
import assert from 'node:assert/strict'
import { execFileSync, spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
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
import { mockTransport } from 'spinone/testing'

const transport = mockTransport({ 'GET /parts/{id}': { json: { id: 7 } } })
const parse = json({ type: 'object', properties: { id: { type: 'integer' } }, required: ['id'] })
const report = await createClient({ baseUrl: 'http://localhost', transport }).get('/parts/7', { parse })
assert.equal(report.ok && report.body.id + 1, 8)
const require = createRequire(import.meta.url)
assert.equal(require('spinone').createClient, createClient)
assert.ok(require('spinone/report.schema.json').properties && require('spinone/check.schema.json').properties)
`

const CLASSIC_PROGRAM = `
import { createClient } from 'spinone'
import { expectReport, mockTransport } from 'spinone/testing'

const client = createClient({ transport: mockTransport({ 'GET /': { status: 404 } }) })
client.get('http://localhost/').then((report) => expectReport(report, { code: 'ESTATUS' }))
`

async function install(name, source) {
  const project = join(folder, name)
  mkdirSync(project)
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }')
  writeFileSync(join(project, 'program.ts'), PROGRAM)
  run(project, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', source, '@types/node@20')
  // Without skipLibCheck, so that a declaration which needs a package that is not installed is found.
  run(project, tool('tsc'), '--strict', '--module', 'nodenext', '--target', 'es2022', 'program.ts')
  run(project, process.execPath, 'program.js')
  writeFileSync(join(project, 'classic.cts'), CLASSIC_PROGRAM)
  run(project, tool('tsc'), '--strict', '--module', 'commonjs', '--target', 'es2022', 'classic.cts')
  run(project, process.execPath, 'classic.cjs')
  const command = join(project, 'node_modules', '.bin', 'spinone')
  const { status, stdout } = spawnSync(command, [await closedPort()], { env: { PATH: process.env.PATH } })
  assert.deepEqual([status, JSON.parse(stdout).code], [4, 'ECONNREFUSED'])
  console.log(`the install from ${name} gives a working library and command`)
}

try {
  run(root, 'npm', 'pack', '--silent', '--pack-destination', folder)
  const tarball = join(folder, readdirSync(folder)[0])
  run(root, tool('publint'), 'run', '--strict', tarball)
  run(root, tool('attw'), '--profile', 'esm-only', '--no-definitely-typed', tarball)
  await install('tarball', tarball)
  await install('git', `git+${pathToFileURL(root).href.replace(/\/$/, '')}`)
} finally {
  rmSync(folder, { recursive: true })
}
