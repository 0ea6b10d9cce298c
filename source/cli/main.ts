import { subscribe } from 'node:diagnostics_channel'
import { setMaxListeners } from 'node:events'
import { setFlagsFromString } from 'node:v8'
import { EXIT, SIGNAL_EXIT, isMistake } from './exit.js'
import { printable } from './output/printable.js'
import { runProgram } from './program.js'
import { Session } from './session.js'

/** Runs the command and ends the process. */
export async function main(words: readonly string[]): Promise<never> {
  // V8 would optimise undici's WebAssembly parser after one response, and the exit would wait for that compilation,
  // which takes longer than all the rest. With this budget V8 does so only in a long run. It is set at the last moment,
  // since after any change of flags V8 refuses the cached code of the modules that are still to load.
  subscribe('undici:client:beforeConnect', () => setFlagsFromString('--wasm-tiering-budget=2000000000'))
  const session = new Session()
  const { out, errors } = session
  setMaxListeners(0, session.signal)
  let forced: number | undefined
  let finished = false
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    process.on(name, () => {
      // A second signal does not wait for a reader that has stalled.
      if (session.signal.aborted) process.exit(SIGNAL_EXIT[name])
      forced = SIGNAL_EXIT[name]
      session.stop(name === 'SIGINT' ? 'interrupted' : 'terminated')
    })
  }
  out.onFailure = ({ code, message }): void => {
    if (code !== 'EPIPE' && code !== 'ECONNRESET') {
      errors.line(`spinone: the output cannot be written: ${message}`)
      forced = EXIT.parse
    } else if (!finished) forced ??= SIGNAL_EXIT.SIGPIPE
    session.stop('the output was closed')
  }
  const code = await runProgram(words, session).catch((error: unknown) => explain(error, session))
  finished = true
  await out.flush()
  await errors.flush()
  // A socket that is still connecting, or an open standard input, would keep the process alive.
  process.exit(forced ?? code)
}

function explain(error: unknown, { errors, secrets, signal }: Session): number {
  if (signal.aborted) return SIGNAL_EXIT.SIGINT
  const mistake = isMistake(error)
  const text = mistake ? error.message : `this is a defect in spinone: ${(error as Error)?.stack ?? String(error)}`
  // A URL can land in the place of a file's name, and with no call made nothing knows which parts are secret.
  const withoutUrls = text.replace(/(:\/\/)[^\s/]*@|([?&][\w.-]+=)[^\s&]+/g, (_, scheme, name) =>
    name ? `${name}***` : `${scheme}***@`,
  )
  for (const line of secrets.mask(withoutUrls).split('\n')) errors.line(`spinone: ${printable(line)}`)
  return mistake ? EXIT.usage : EXIT.defect
}
