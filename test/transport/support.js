import { execFile } from 'node:child_process'
import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import https from 'node:https'
import net from 'node:net'
import { Readable } from 'node:stream'
import { promisify } from 'node:util'
import { certificates } from '../support/certificates.js'
import { sleep } from '../support/harness.js'

export const { ca, server: identity, client: clientIdentity, issue } = await certificates()
export const KIB = 1024
export const MIB = 1024 * KIB

/** Options for `serve`. */
export const overTls = (options) => ({
  scheme: 'https',
  create: (handler) => https.createServer({ ...identity, ca, ...options }, handler),
})
export const overH2c = (options) => ({ create: (handler) => http2.createServer({ ...options }, handler) })
export const overH2 = (options) => ({
  scheme: 'https',
  create: (handler) => http2.createSecureServer({ ...identity, ca, ...options }, handler),
})

/** For tests that hold on every protocol: `where` is for `serve`, and `options` for the client. */
export const PROTOCOLS = [
  { protocol: 'HTTP/1.1', where: {}, options: {} },
  { protocol: 'HTTP/2', where: overH2c(), options: { http2: true } },
]

/** A `lookup` that gives these addresses for every name, and keeps the names in `.asked`. */
export function lookupOf(...addresses) {
  const lookup = (name, _options, callback) => {
    lookup.asked.push(name)
    const found = addresses.map((address) => ({ address, family: net.isIP(address) }))
    setImmediate(callback, null, found)
  }
  return Object.assign(lookup, { asked: [] })
}

/** A raw response, with the lines given and a Content-Length. */
export const raw = (body, ...lines) =>
  ['HTTP/1.1 200 OK', ...lines, `content-length: ${body.length}`, '', body].join('\r\n')

/** A server that accepts, and says nothing. */
export const silentServer = () => net.createServer((socket) => socket.resume())

/** A proxy that sends everything to 127.0.0.1. `.seen` has what it was asked. `tunnel` may answer a CONNECT itself. */
export async function startProxy(listen, { authorization, secure, tunnel } = {}) {
  const seen = []
  const allowed = ({ method, url, headers }) => {
    seen.push({ method, url, headers })
    return headers['proxy-authorization'] === authorization
  }
  const server = secure ? https.createServer(identity) : http.createServer()
  server.on('request', (request, response) => {
    if (!allowed(request)) return response.writeHead(407).end()
    const { port, pathname, search } = new URL(request.url)
    const { method } = request
    const headers = { ...request.headers }
    delete headers['proxy-authorization']
    const onward = http.request({ host: '127.0.0.1', port, path: pathname + search, method, headers, agent: false })
    onward.on('response', (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, { ...answer.headers, connection: 'keep-alive' })),
    )
    request.pipe(onward.on('error', () => response.writeHead(502).end()))
  })
  server.on('connect', (request, socket) => {
    if (!allowed(request)) return socket.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n')
    if (tunnel) return tunnel(socket.on('end', () => socket.end()).resume())
    const onward = net.connect(request.url.split(':').at(-1), '127.0.0.1', () => {
      socket.write('HTTP/1.1 200 Connection established\r\n\r\n')
      socket.pipe(onward).pipe(socket)
    })
    onward.on('error', () => socket.destroy())
    socket.on('close', () => onward.destroy())
  })
  return Object.assign(await listen(server, { scheme: secure ? 'https' : 'http' }), { seen })
}

/** A stream without an end, whose `.given` counts its bytes. */
export function endless() {
  const chunk = Buffer.alloc(64 * KIB)
  const stream = new Readable({
    read() {
      stream.given += chunk.length
      setImmediate(() => stream.push(chunk))
    },
  })
  return Object.assign(stream, { given: 0 })
}

/** Waits until `count()` is above zero and has stopped growing, and gives it. */
export async function plateau(count) {
  for (let before; ; await sleep(100)) {
    if (before > 0 && count() === before) return before
    before = count()
  }
}

/** An `onEvent` whose `.connections` has the connection of each response. */
export function connectionLog() {
  const onEvent = (event) => event.type === 'response' && onEvent.connections.push(event.connection)
  return Object.assign(onEvent, { connections: [] })
}

/** Runs a module that has `createClient`, and gives what it printed once it has exited by itself. */
export async function runProgram(code, env) {
  const program = `import { createClient } from ${JSON.stringify(import.meta.resolve('spinone'))}\n${code}`
  const options = { env: { ...env }, timeout: 60_000 }
  return (await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], options)).stdout.trim()
}

export async function hasIpv6() {
  const server = net.createServer().listen(0, '::1')
  try {
    await once(server, 'listening')
    await once(server.close(), 'close')
    return true
  } catch {
    return false
  }
}
