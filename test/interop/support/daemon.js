import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import net from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { listen } from '../../support/servers.js'

export function installed(path, packages) {
  if (!existsSync(path)) throw new Error(`${path} is missing. Install it with: sudo apt-get install ${packages}`)
  return path
}

/** Different loopback ports that were free a moment ago, for programs that cannot listen on port 0. */
async function freePorts(names) {
  const held = await Promise.all(names.map(() => listen(net.createServer())))
  await Promise.all(held.map(({ close }) => close()))
  return Object.fromEntries(names.map((name, index) => [name, held[index].port]))
}

function accepts(port) {
  return new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1', () => socket.destroy())
    socket.on('error', () => {}).on('close', (failed) => resolve(!failed))
  })
}

/**
 * Runs a server in a folder of its own until `stop()`, or until this process exits. `configure({ folder, ports })`
 * gives `{ args, files }`, and the server is ready when all its `ports` accept.
 */
export async function startDaemon(program, { ports: names, configure, signal = 'SIGTERM' }, tries = 3) {
  const ports = await freePorts(names)
  const folder = mkdtempSync(join(tmpdir(), 'spinone-'))
  const { args, files = {} } = configure({ folder, ports })
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content)
  // Without the caller's environment, whose proxy or Python settings are not meant for the server.
  const env = { PATH: '/usr/bin:/bin', PYTHONDONTWRITEBYTECODE: '1', PYTHONNOUSERSITE: '1', TMPDIR: folder }
  const child = spawn(program, args, { cwd: folder, env, stdio: ['ignore', 'pipe', 'pipe'] })
  let log = ''
  for (const output of [child.stdout, child.stderr]) output.on('data', (text) => (log = (log + text).slice(-8192)))
  const closed = once(child, 'close')
  const remove = () => rmSync(folder, { recursive: true, force: true })
  const abandon = () => {
    child.kill(signal)
    remove()
  }
  process.once('exit', abandon)
  const stop = async () => {
    child.kill(signal)
    await closed
    process.off('exit', abandon)
    remove()
  }
  for (const deadline = Date.now() + 60_000; child.exitCode === null && Date.now() < deadline; await sleep(20)) {
    if ((await Promise.all(Object.values(ports).map(accepts))).every(Boolean)) return { folder, ports, stop }
  }
  await stop()
  if (tries > 1 && /in use|bind/i.test(log)) return startDaemon(program, { ports: names, configure, signal }, tries - 1)
  throw new Error(`${program} did not start:\n${log}`)
}
