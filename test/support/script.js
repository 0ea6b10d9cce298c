import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('../..', import.meta.url))

/** Runs Node in the project's folder, without the test runner's loaders. Gives its output and exit code. */
export function runNode(parameters, environment = {}) {
  const options = { cwd: root, env: { PATH: process.env.PATH, ...environment }, timeout: 120_000 }
  return new Promise((resolve) =>
    execFile(process.execPath, parameters, options, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    ),
  )
}

/** Runs an ES module that may import 'spinone' in a process of its own. */
export const runScript = (source, environment) => runNode(['--input-type=module', '--eval', source], environment)
