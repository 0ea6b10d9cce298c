// Each case runs against a mock and against real sockets, and the two reports must agree.
import { Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { clientCredentials, json, redirects, retry, when } from 'spinone'
import { mockTransport } from 'spinone/testing'
import { closedPort, drain, schemaErrors, send, test } from '../support/harness.js'

const JSON_TYPE = { 'content-type': 'application/json' }
const TEXT_TYPE = { 'content-type': 'text/plain; charset=utf-8' }
const NDJSON_TYPE = { 'content-type': 'application/x-ndjson' }
const GZIP = { ...JSON_TYPE, 'content-encoding': 'gzip' }
const quickRetry = () => retry({ backoff: () => 0 })

const answer =
  (...parts) =>
  (_, response) =>
    send(response, ...parts)
const reset = (request) => request.socket.resetAndDestroy()
const half = (headers, text, ending) => (request, response) =>
  response.writeHead(200, headers).write(text, () => ending && request.socket.end())
const inTurn =
  (...handlers) =>
  (request, response, number) =>
    handlers[Math.min(number, handlers.length) - 1](request, response)
const cutJson = half({ ...JSON_TYPE, 'content-length': 8 }, '{"id', true)

const cases = {
  JSON: { mock: { json: { id: 7 } }, real: answer(200, { id: 7 }), ends: 200 },
  'text beyond ASCII': {
    mock: { text: 'né' },
    real: answer(200, 'né', TEXT_TYPE),
    options: { parse: 'text' },
    ends: 200,
  },
  'no content': { mock: { status: 204 }, real: (_, response) => response.writeHead(204).end(), ends: 204 },
  HEAD: { mock: { json: { id: 7 } }, real: answer(200, { id: 7 }), options: { method: 'HEAD' }, ends: 200 },
  gzip: { mock: { body: gzipSync('[1]'), headers: GZIP }, real: answer(200, gzipSync('[1]'), GZIP), ends: 200 },
  'repeated headers': {
    mock: { json: 1, headers: { 'Set-Cookie': 'a=1', vary: ['a', 'b'] } },
    real: answer(200, 1, { 'Set-Cookie': 'a=1', vary: ['a', 'b'] }),
    ends: 200,
  },
  'a refusal that a rule takes': {
    mock: { status: 422, json: { title: 'no' } },
    real: answer(422, { title: 'no' }),
    options: { parse: when(422, json()) },
    ends: 'ESTATUS',
  },
  'an overloaded server': {
    mock: { status: 503, headers: { 'retry-after': 2 } },
    real: answer(503, undefined, { 'retry-after': 2 }),
    ends: 'ESTATUS',
  },
  'another type': { mock: { text: 'hello' }, real: answer(200, 'hello', TEXT_TYPE), ends: 'EUNMATCHED' },
  'bad JSON': { mock: { text: '{', headers: JSON_TYPE }, real: answer(200, '{', JSON_TYPE), ends: 'EPARSE' },
  'a misfit': {
    mock: { json: 1 },
    real: answer(200, 1),
    options: { parse: json({ type: 'string' }) },
    ends: 'ESCHEMA',
  },
  'too much': {
    mock: { json: 'long' },
    real: answer(200, '"long"', JSON_TYPE),
    options: { limit: 2 },
    ends: 'ETOOLARGE',
  },
  'a bad header': { mock: {}, real: answer(200), options: { headers: { a: 'b\nc' } }, ends: 'EREQUEST' },
  'a refused connection': { mock: { fault: 'ECONNREFUSED' }, options: { json: {} }, ends: 'ECONNREFUSED' },
  'a refused stream, which can be sent again': {
    mock: { fault: 'ECONNREFUSED' },
    options: () => ({ body: Readable.from(['a']), negotiate: [quickRetry()] }),
    ends: 'ECONNREFUSED',
  },
  'no TLS': { mock: { fault: 'ETLS' }, real: answer(200), scheme: 'https', ends: 'ETLS' },
  'no HTTP': { mock: { fault: 'EPROTO' }, real: (request) => request.socket.end('hello\r\n\r\n'), ends: 'EPROTO' },
  'a reset GET': { mock: { fault: 'ECONNRESET' }, real: reset, ends: 'ECONNRESET' },
  'a reset POST, which is not retried': {
    mock: { fault: 'ECONNRESET' },
    real: reset,
    options: () => ({ json: {}, negotiate: [quickRetry()] }),
    ends: 'ECONNRESET',
  },
  'a stall': { mock: { fault: 'stall' }, real: () => {}, options: { timeout: { response: 30 } }, ends: 'ETIMEDOUT' },
  'a long delay': {
    mock: { delay: 60_000 },
    real: () => {},
    options: { timeout: { response: 30 } },
    ends: 'ETIMEDOUT',
  },
  'a stall in the body': {
    mock: { json: { id: 7 }, fault: 'stall' },
    real: half({ ...JSON_TYPE, 'content-length': 8 }, '{"id'),
    options: { timeout: { idle: 250 } },
    ends: 'ETIMEDOUT',
  },
  'a cut body': { mock: { json: { id: 7 }, fault: 'cut' }, real: cutJson, ends: 'ECONNRESET' },
  'a body that is shorter than its Content-Length': {
    mock: { text: '{"id', headers: { ...JSON_TYPE, 'Content-Length': 8 } },
    real: cutJson,
    ends: 'ECONNRESET',
  },
  'a cut stream': {
    mock: { body: () => ['1\n', '2\n3'], headers: NDJSON_TYPE, fault: 'cut' },
    real: half(NDJSON_TYPE, '1\n2\n3', true),
    options: { parse: 'ndjson' },
    ends: 200,
  },
  'retries until it works': {
    mock: [{ json: { id: 7 }, fault: 'cut' }, { status: 503 }, { json: 1 }],
    real: inTurn(cutJson, answer(503), answer(200, 1)),
    options: () => ({ negotiate: [quickRetry()] }),
    ends: 200,
  },
  'a redirect of a POST': {
    mock: [{ status: 303, headers: { location: '/done' } }, ({ method, path }) => ({ json: { method, path } })],
    real: inTurn(answer(303, '', { location: '/done' }), ({ method, url: path }, to) =>
      send(to, 200, { method, path }),
    ),
    options: { json: {}, negotiate: [redirects()] },
    ends: 200,
  },
  'a token': {
    mock: [{ json: { access_token: 'issued' } }, ({ headers }) => ({ json: [headers.authorization] })],
    real: inTurn(answer(200, { access_token: 'issued' }), ({ headers }, to) => send(to, 200, [headers.authorization])),
    options: (url) => ({ negotiate: [clientCredentials({ tokenUrl: url, clientId: 'a', clientSecret: 'secret' })] }),
    ends: 200,
  },
  'a streamed payload': {
    mock: ({ text }) => ({ json: [text] }),
    real: ({ text }, response) => send(response, 200, [text]),
    options: () => ({ body: Readable.from(['a', 'b']) }),
    ends: 200,
  },
}

const ofConnection = ['date', 'connection', 'keep-alive', 'transfer-encoding']
const ownHeaders = (headers) =>
  Object.entries(headers)
    .filter(([name]) => !ofConnection.includes(name))
    .sort()

/** All but the timings, the headers of the connection, and the words of a message that quotes the system. */
async function comparable({ timings: _, message, headers, cause, body, ...rest }) {
  if (body?.[Symbol.asyncIterator]) {
    const { items, error } = await drain(body)
    body = { items, error: error && (await comparable(error.report)) }
  }
  const quoting = rest.stage === 'transport' && !['ESTATUS', 'ETIMEDOUT'].includes(rest.code)
  const nested = cause && { ...cause, headers: ownHeaders(cause.headers) }
  return { ...rest, body, headers: ownHeaders(headers), cause: nested, message: quoting ? typeof message : message }
}

for (const [name, { mock, real, options, ends, scheme = 'http' }] of Object.entries(cases)) {
  test(name, async (t, { serve, client }) => {
    const url = (real ? (await serve(real)).url : await closedPort()).replace('http', scheme)
    const call = (transport) =>
      client({ transport }).fetch({ url, ...(typeof options === 'function' ? options(url) : options) })
    const mocked = await call(mockTransport({ '* /*': mock }))
    t.equal(mocked.code ?? mocked.status, ends)
    t.strictSame(schemaErrors(mocked), [])
    t.strictSame(await comparable(mocked), await comparable(await call(undefined)))
  })
}
