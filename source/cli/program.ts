import { createRequire } from 'node:module'
import { Command, CommanderError } from 'commander'
import { defineCheck } from './commands/check.js'
import { defineProbe } from './commands/probe.js'
import { defineWait } from './commands/wait.js'
import { EXIT, UsageError } from './exit.js'
import type { Session } from './session.js'

/** Adds its flags and help to `command`, and gives what runs once they are parsed. */
export type Definition = (command: Command) => (session: Session) => Promise<number>

const DEFINITIONS = new Map<string, Definition>([
  ['probe', defineProbe],
  ['wait', defineWait],
  ['check', defineCheck],
])

const CLOSING_HELP = `
Times are written 500ms, 2s or 1m. A bare number is seconds.

Exit codes:
    0  success
    1  an error status or an unmet expectation; for check, any failed check
    2  a mistake in the command line or in a file; nothing was sent
    3  negotiation failed: no token, or a bad redirect
    4  transport failed: DNS, connection, TLS or a timeout
    5  the body cannot be parsed or saved
  130  interrupted with Ctrl-C`

export async function runProgram(given: readonly string[], session: Session): Promise<number> {
  const words = given[0] === 'help' ? [...given.slice(1, 2), '--help'] : [...given]
  const name = DEFINITIONS.has(words[0] ?? '') ? (words.shift() as string) : 'probe'
  const help = `spinone ${name === 'probe' ? '' : `${name} `}--help`
  const { version } = createRequire(import.meta.url)('spinone/package.json') as { version: string }
  const command = new Command('spinone').exitOverride().configureOutput({
    writeOut: (text) => void session.out.write(text),
    outputError: () => {},
  })
  const run = (DEFINITIONS.get(name) as Definition)(command)
  command.optionsGroup('Other:').version(version, '-V, --version', 'print the version')
  command.helpOption('-h, --help', 'print this help').addHelpText('after', CLOSING_HELP)
  try {
    command.parse(words, { from: 'user' })
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error
    if (error.exitCode === 0) return EXIT.success
    throw new UsageError(`${reword(error)}; see ${help}`)
  }
  return run(session)
}

function reword({ code, message }: CommanderError): string {
  if (code === 'commander.excessArguments') {
    return 'too many arguments; a command (wait, check) comes first, and a value with spaces needs quotes'
  }
  if (code !== 'commander.unknownOption') return message.replace(/^error: /, '')
  // The rest of the word may be a secret: --tokn=SECRET, or -USECRET.
  const flag = /'(--[\w.-]*|-.)/su.exec(message)?.[1]
  const suggestion = /\n\(Did you mean (.*)\?\)$/.exec(message)?.[1]
  return `unknown option ${flag}${suggestion ? ` (did you mean ${suggestion}?)` : ''}`
}
