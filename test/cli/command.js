import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { send } from '../support/harness.js'

export const COMMAND = fileURLToPath(new URL('../../bin/spinone.js', import.meta.url))

/** Without the proxies, credentials and colours of whoever runs the tests, and without tap's loaders. */
const INHERITED = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/_proxy$|^SPINONE_|_COLOR$|^NODE_|^_?TAP/i.test(name)),
)

/** Starts a program. `stdout` and `stderr` grow as it prints, and `done` gives them with its exit code. */
export function launch(program, words, { env, input, cwd } = {}) {
  const child = spawn(program, words, { env: { ...INHERITED, ...env }, cwd })
  const chunks = []
  const running = { child, stdout: '', stderr: '' }
  child.stdout.on('data', (chunk) => {
    chunks.push(chunk)
    running.stdout = Buffer.concat(chunks).toString()
  })
  child.stderr.setEncoding('utf8').on('data', (text) => (running.stderr += text))
  // Standard input stays open unless there is some, so a command that read it unasked would hang.
  child.stdin.on('error', () => {})
  if (input !== undefined) child.stdin.end(input)
  running.done = once(child, 'close').then(([code]) => {
    const { stdout, stderr } = running
    const result = { code, stdout, stderr, bytes: Buffer.concat(chunks) }
    return Object.defineProperty(result, 'json', { get: () => JSON.parse(stdout) })
  })
  return running
}

export const start = (words, options) => launch(process.execPath, [COMMAND, ...words], options)

export const spinone = (words, options) => start(words, options).done

/** Writes files into a folder, and gives the options that run the command there. */
export async function within(folder, files) {
  for (const [name, content] of Object.entries(files)) await writeFile(join(folder, name), content)
  return { cwd: folder }
}

/** A handler that picks another by the path, and answers 404 for the rest. */
export const routes = (table) => (request, response, number) => {
  const handler = table[request.url.split('?')[0]]
  return handler
    ? handler(request, response, number)
    : send(response, 404, 'no such page', { 'content-type': 'text/plain' })
}

export const answer = (status, body, type) => (_, response) =>
  send(response, status, body, type && { 'content-type': type })

export const issueToken = (token) => answer(200, { access_token: token, token_type: 'Bearer', expires_in: 3600 })

/** As Windows tools save text: with a byte-order mark and CRLF. */
export const utf16 = (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')
