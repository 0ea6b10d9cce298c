// Usage: node test/bench/memory.js [--mebibytes 2048] [--http2]
// Sends and receives a large body, each in a client process of its own, and fails if one of them grows past the limit.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { createClient } from '../../dist/index.js'

const MIB = 1024 * 1024
const LIMIT = 200 * MIB
const CHUNK = 64 * 1024

const { values } = parseArgs({
  options: {
    mebibytes: { type: 'string', default: '2048' },
    http2: { type: 'boolean', default: false },
    direction: { type: 'string' },
    url: { type: 'string' },
  },
})
if (!/^[1-9]\d*$/.test(values.mebibytes)) throw new Error('--mebibytes must be a whole number above 0')
const size = Number(values.mebibytes) * MIB

/** New memory for each chunk, so that a client that held on to the chunks would show it. */
function* chunks() {
  for (let made = 0; made < size; made += CHUNK) yield Buffer.alloc(CHUNK, 1)
}

/** Counts the bytes, with a stall of a second at the start and a pause after each mebibyte. */
async function readSlowly(stream) {
  let bytes = 0
  let pauseAt = MIB
  await sleep(1000)
  for await (const { length } of stream) {
    for (bytes += length; pauseAt <= bytes; pauseAt += MIB) await sleep(4)
  }
  return bytes
}

async function transfer() {
  const client = createClient({ url: values.url, http2: values.http2, timeout: 0, raise: true })
  const bytes =
    values.direction === 'upload'
      ? (await client.fetch({ body: Readable.from(chunks(), { objectMode: false }) })).body
      : await readSlowly((await client.fetch({ parse: 'stream' })).body)
  await client.close()
  process.send({ bytes, peak: process.resourceUsage().maxRSS * 1024 })
}

async function measure() {
  const { createServer } = await import(values.http2 ? 'node:http2' : 'node:http')
  const { listen, send } = await import('../support/servers.js')
  const server = await listen(
    createServer(async (request, response) => {
      if (request.method === 'POST') send(response, 200, await readSlowly(request))
      else Readable.from(chunks()).pipe(response.writeHead(200))
    }),
  )
  console.log(`Node ${process.version}, ${values.http2 ? 'HTTP/2' : 'HTTP/1.1'}, limit ${LIMIT / MIB} MiB`)
  for (const direction of ['upload', 'download']) {
    const child = fork(new URL(import.meta.url), [
      ...process.argv.slice(2),
      '--direction',
      direction,
      '--url',
      server.url,
    ])
    let result = { bytes: 0, peak: NaN }
    await once(
      child.on('message', (message) => (result = message)),
      'close',
    )
    const good = result.bytes === size && result.peak < LIMIT
    const peak = (result.peak / MIB).toFixed(0)
    console.log(
      `${direction.padEnd(8)}  ${result.bytes} of ${size} bytes  peak resident ${peak} MiB  ${good ? 'ok' : 'FAILED'}`,
    )
    if (!good) process.exitCode = 1
  }
  await server.close()
}

await (values.direction ? transfer() : measure())
