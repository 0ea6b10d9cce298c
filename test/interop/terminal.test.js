import https from 'node:https'
import { stripVTControlCharacters } from 'node:util'
import { COMMAND, answer, issueToken, launch, routes, within } from '../cli/command.js'
import { requireProgram } from '../cli/programs.js'
import { certificates } from '../support/certificates.js'
import { closedPort, send, test, until } from '../support/harness.js'

await requireProgram('script', 'bsdutils')

const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`

/** Runs the command under a pseudo-terminal, without colour unless `env` says so. */
function onTerminal(words, { env, cwd } = {}) {
  const line = `exec ${[process.execPath, COMMAND, ...words].map(quote).join(' ')}`
  return launch('script', ['-qec', line, '/dev/null'], {
    cwd,
    env: { SHELL: '/bin/sh', TERM: 'xterm', NO_COLOR: '1', ...env },
  })
}

async function shown(words, options) {
  const { code, stdout } = await onTerminal(words, options).done
  return { code, text: stdout.replaceAll('\r\n', '\n') }
}

test('a terminal gets the verdict, hops, certificate, waterfall and pretty body', async (t, { serve }) => {
  const { server } = await certificates()
  const { url } = await serve(
    routes({
      '/old': (_, response) => send(response, 302, '', { location: '/new' }),
      '/new': answer(200, '{"id":9007199254740993,"tags":[]}', 'application/json'),
    }),
    { scheme: 'https', create: (handler) => https.createServer(server, handler) },
  )
  const tokenUrl = (await serve(issueToken('the-token'))).url
  const words = [`${url}/old`, '-kL', '--token-url', tokenUrl, '--client-id', 'me', '--client-secret', 'the-secret']
  const { code, text } = await shown(words)
  t.equal(code, 0)
  t.match(text, /^✓ 200 OK {2}GET https:.*\n {2}token +fetched .*\n {2}redirect +302 to .*\/new\n/)
  t.match(text, /certificate 29 days left/)
  for (const phase of ['connect', 'TLS', 'hops', 'wait'])
    t.match(text, new RegExp(`^ {2}${phase} +[\\d.]+ m?s +[█▏]+$`, 'm'))
  t.ok(text.endsWith('\n\n{\n  "id": 9007199254740993,\n  "tags": []\n}\n'))
  t.notOk(text.includes('\x1b'), 'NO_COLOR')
  const coloured = await shown(words, { env: { NO_COLOR: '' } })
  t.ok(coloured.text.startsWith('\x1b[32m✓\x1b[0m'))
})

test('a failure gets its likely cause', async (t) => {
  t.match(await shown([await closedPort()]), { code: 4, text: /^✗ transport ECONNREFUSED [^]*likely +Nothing listens/ })
})

test("a server's control characters never reach the terminal", async (t, { serveRaw }) => {
  const hostile = '\x1b]0;title\x07\x1b[2J\u009b31m\u202e\u2066\r!'
  const bodies = {
    'text/plain': hostile,
    'application/json': JSON.stringify({ [hostile]: hostile }),
    'application/x-ndjson': `${JSON.stringify(hostile)}\n`,
    'text/event-stream': `event: \u009b\ndata: ${hostile}\n\n`,
  }
  const { url } = await serveRaw((socket, head) => {
    const type = /^GET \/(\S+)/.exec(head)[1]
    socket.end(`HTTP/1.1 200 \u009b\u202eOK\r\nx-odd: \u009b\u202e\r\ncontent-type: ${type}\r\n\r\n${bodies[type]}`)
  })
  for (const [type, ...words] of [
    ...Object.keys(bodies).map((type) => [type, '-v', '--expect-body', 'nothing', '--expect-header', '!x-odd']),
    ['text/plain', '--format', 'body'],
    ['text/plain', '-o', '-'],
    ['application/json', '--format', 'json'],
  ]) {
    const { text } = await shown([`${url}/${type}`, ...words])
    t.notMatch(text, /(?!\n)\p{Cc}|\p{Bidi_Control}/u, `${type} ${words.join(' ')}`)
    t.match(text, /\\u009b31m\\u202e/)
  }
})

test('uploads and downloads show progress, which is wiped', async (t, { serve, folder }) => {
  const { url } = await serve(answer(200, Buffer.alloc(1 << 20)))
  const place = await within(await folder(), { large: Buffer.alloc(1 << 20) })
  const words = [url, '--data-binary', '@large', '-o', 'out']
  const { text } = await shown(words, place)
  for (const direction of ['upload', 'download']) t.match(text, new RegExp(`\r${direction} █+ 100% 1.0 MiB of 1.0 MiB`))
  t.match(stripVTControlCharacters(text), /\r✓ 200 OK [^]*saved +.*out\n$/)
  t.notMatch((await shown([...words, '-s'], place)).text, /100%/)
})

test('the wait before a retry is announced', async (t, { serve }) => {
  const { url } = await serve((_, response) => send(response, 503, '', { 'retry-after': '300' }))
  const running = onTerminal([url, '--retry', '1'])
  await until(() => running.stdout.includes('try 1 gave 503; next in 5 min')).finally(() =>
    running.child.stdin.write('\x03'),
  )
  t.match(await running.done, { code: 130, stdout: /✗ 503/ })
})

test('Ctrl-C at the keyboard ends a stream with what it has', async (t, { serve }) => {
  const { url } = await serve((_, response) =>
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: hello\n\n'),
  )
  const running = onTerminal([url])
  await until(() => running.stdout.includes('message: hello'))
  running.child.stdin.write('\x03')
  t.match(await running.done, { code: 130, stdout: /ECANCELED after 200 OK .* 1 record/ })
})

test('wait, check and --count print text', async (t, { serve, folder }) => {
  const { url } = await serve(answer(200))
  const place = await within(await folder(), { 'c.yaml': `checks: [{ name: up, url: "${url}" }]` })
  t.match(await shown(['wait', url]), { code: 0, text: /^✓ .* ready after/ })
  t.match(await shown(['check', 'c.yaml'], place), { code: 0, text: /^✓ up [^]*1 check, 1 passed/ })
  t.match(await shown([url, '--count', '1']), { code: 0, text: /^✓ +1 [^]*p99/ })
})
