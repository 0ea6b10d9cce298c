import { execFile } from 'node:child_process'
import { cp, mkdir, readFile, symlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { test } from '../support/harness.js'

const root = fileURLToPath(new URL('../..', import.meta.url))
const COMPILER = join(root, 'node_modules/typescript/bin/tsc')
const FLAGS = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--lib', 'es2023', '--types', 'node']

const CONSUMER = `
import { client, users } from './built/index.js'
import { defineService } from 'spinone'

const report = await users.find({ params: { id: 7 } })
export const name: string | undefined = report.ok ? report.body.name : undefined
// @ts-expect-error the parameter is still checked
users.find({ params: { di: 7 } })
// @ts-expect-error and so is the payload
users.create({ json: { name: 7 } })
defineService(client, { health: { method: 'GET', url: '/health' } }).health()
declare const passed: { signal: AbortSignal | undefined; token: string | undefined; timeout: number | undefined }
client.get('/', passed)
`

/** What the compiler printed, which is nothing when all is well. */
const compile = (cwd, ...more) =>
  new Promise((resolve) =>
    execFile(process.execPath, [COMPILER, ...FLAGS, ...more], { cwd }, (error, output) =>
      resolve(output || (error?.message ?? '')),
    ),
  )

test('a library that exports clients and services can emit declarations', async (t, { folder }) => {
  const project = await folder()
  // A copy, since through a link the compiler would name any file of the package by its path.
  for (const part of ['package.json', 'dist']) {
    await cp(join(root, part), join(project, 'node_modules/spinone', part), { recursive: true })
  }
  await mkdir(join(project, 'node_modules/@types'))
  for (const name of ['@types/node', 'json-schema-to-ts', 'undici', 'ajv', 'tough-cookie', 'zod', 'valibot']) {
    await symlink(join(root, 'node_modules', name), join(project, 'node_modules', name), 'junction')
  }
  await cp(new URL('library/index.ts', import.meta.url), join(project, 'index.ts'))
  await writeFile(join(project, 'package.json'), '{ "type": "module" }')
  await writeFile(join(project, 'consumer.ts'), CONSUMER)

  t.equal(await compile(project, '--skipLibCheck', '--declaration', '--outDir', 'built', 'index.ts'), '')
  const declarations = await readFile(join(project, 'built/index.d.ts'), 'utf8')
  t.notMatch(declarations, /node_modules|spinone\/dist/, 'only public names')
  t.notMatch(declarations, /\bany\b/, 'no type was lost')
  t.equal(
    await compile(project, '--noEmit', '--skipDefaultLibCheck', '--exactOptionalPropertyTypes', 'consumer.ts'),
    '',
    'with all libraries checked',
  )
})

test('without strictNullChecks, a call still gives a report', async (t) => {
  t.equal(await compile(root, '--strict', 'false', '--noEmit', '--skipLibCheck', 'test/types/loose.ts'), '')
})
