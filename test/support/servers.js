import { once } from 'node:events'
import http from 'node:http'
import net from 'node:net'

/** Starts any server on a free loopback port, or on a socket path. */
export async function listen(server, { scheme = 'http', host = '127.0.0.1', path } = {}) {
  const sockets = new Set()
  const running = { server, sockets, connections: 0 }
  server.on('connection', (socket) => {
    running.connections++
    sockets.add(socket)
    socket.on('error', () => {}).on('close', () => sockets.delete(socket))
  })
  await once(path ? server.listen(path) : server.listen({ port: 0, host, backlog: 4096 }), 'listening')
  const { port } = server.address()
  const url = path ? `${scheme}://localhost` : `${scheme}://${host.includes(':') ? `[${host}]` : host}:${port}`
  const close = () =>
    new Promise((resolve) => {
      server.close(() => resolve())
      for (const socket of sockets) socket.destroy()
    })
  return Object.assign(running, { url, port, close })
}

/**
 * An HTTP server. `handler(request, response, number)` is called once the payload is in `request.body` (bytes) and
 * `request.text`; with `streaming` at once. `number` counts from 1. `.requests` has them all.
 */
export async function httpServer(handler, { streaming = false, create = http.createServer, ...where } = {}) {
  const requests = []
  const server = create((request, response) => {
    request.on('error', () => {})
    if (streaming) return handler(request, response, requests.push(request))
    const chunks = []
    request.on('data', (chunk) => chunks.push(chunk))
    request.on('end', () => {
      request.body = Buffer.concat(chunks)
      request.text = request.body.toString()
      handler(request, response, requests.push(request))
    })
  })
  return Object.assign(await listen(server, where), { requests })
}

/** A server of raw bytes. `handler(socket, head, number)` is called for each request head. */
export async function rawServer(handler, where) {
  const heads = []
  const server = net.createServer((socket) => {
    let held = ''
    socket.setNoDelay(true).on('data', (chunk) => {
      held += chunk.toString('latin1')
      for (let match; (match = /[A-Z]+ \S+ HTTP\/1\.1\r\n[^]*?\r\n\r\n/.exec(held));) {
        held = held.slice(match.index + match[0].length)
        handler(socket, match[0], heads.push(match[0]))
      }
    })
  })
  return Object.assign(await listen(server, where), { heads })
}

/** The URL of a loopback port that was free a moment ago. */
export async function closedPort() {
  const { url, close } = await listen(net.createServer())
  await close()
  return url
}

/** Answers with JSON, or with text or bytes as they are. */
export function send(response, status, body, headers = {}) {
  const raw = body === undefined || typeof body === 'string' || Buffer.isBuffer(body)
  const bytes = Buffer.from(raw ? (body ?? '') : JSON.stringify(body))
  const type = raw ? {} : { 'content-type': 'application/json' }
  response.writeHead(status, { ...type, 'content-length': bytes.length, ...headers }).end(bytes)
}

/** A handler that answers with the request it got. */
export function echo({ method, url, headers, text }, response) {
  send(response, 200, { method, url, headers, text })
}
