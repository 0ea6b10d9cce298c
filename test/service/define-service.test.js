import { ReportError, defineService, json, when } from 'spinone'
import { z } from 'zod'
import { echo, send, test, until } from '../support/harness.js'

const user = z.object({ id: z.number() })
const find = { method: 'GET', url: '/users/{id}', parse: [when(200, json(user)), when(404, json())] }
const findUser = ({ url }, response) =>
  url === '/users/7' ? send(response, 200, { id: 7 }) : send(response, 404, { title: 'no such user' })

test('a method is a call with the rules of its endpoint', async (t, { service }) => {
  const users = defineService((await service(findUser)).client, { find })
  t.hasStrict(await users.find({ params: { id: 7 } }), { ok: true, body: { id: 7 } })
  t.hasStrict(await users.find({ params: { id: 8 } }), {
    code: 'ESTATUS',
    status: 404,
    body: { title: 'no such user' },
  })
  t.match(await users.find(), { code: 'EREQUEST', message: /params has no value/ })
  t.ok(Object.isFrozen(users))
})

test('every form of delivery', async (t, { service }) => {
  const { client } = await service(findUser)
  const { find: call, peek } = defineService(client, { find, peek: { ...find, nullify: true } })
  t.strictSame(await call({ params: { id: 7 }, nullify: true }), { id: 7 })
  t.equal(await peek({ params: { id: 8 } }), null)
  const error = await peek({ params: { id: 8 }, raise: true }).catch((error) => error)
  t.ok(error instanceof ReportError)
  t.match(error.stack, /define-service\.test\.js/)
  const given = await new Promise((resolve) => call({ params: { id: 7 } }, (...all) => resolve(all)))
  t.hasStrict(given, [null, { id: 7 }, { ok: true }])
  const { fixed } = defineService(client, { fixed: { ...find, params: { id: 7 } } })
  t.strictSame(await new Promise((resolve) => fixed((_, body) => resolve(body))), { id: 7 })
})

test('a method can be cancelled', async (t, { service }) => {
  const { client, requests } = await service(() => {})
  const call = defineService(client, { find }).find({ params: { id: 7 } })
  await until(() => requests.length === 1)
  call.cancel()
  t.hasStrict(await call, { code: 'ECANCELED', stage: 'transport' })
})

test('options merge in layers: client, endpoint, call', async (t, { service }) => {
  const tenant = (request, next) => next({ ...request, headers: { ...request.headers, tenant: 'a' } })
  const { client } = await service(echo, { negotiate: [tenant], headers: { one: 'client', two: 'client' } })
  const { search } = defineService(client, {
    search: { method: 'post', url: '/{kind}', headers: { two: 'endpoint', three: 'endpoint' }, query: { size: 5 } },
  })
  const { body } = await search({
    params: { kind: 'a/b' },
    headers: { three: 'call' },
    query: { q: 1 },
    form: { x: 1 },
  })
  t.hasStrict(body, { method: 'POST', url: '/a%2Fb?size=5&q=1', text: 'x=1' })
  t.hasStrict(body.headers, { tenant: 'a', one: 'client', two: 'endpoint', three: 'call' })
})

test('a mistake in the table is thrown, and names the endpoint', async (t, { client }) => {
  const define = (endpoints) => () => defineService(client(), endpoints)
  const refused = (action, message) => t.throws(action, { name: 'TypeError', message })
  refused(() => defineService({ find }), /takes a client first/)
  refused(define(undefined), /endpoints must be an object/)
  refused(define(new Map([['find', find]])), /endpoints must be an object/)
  refused(define({ find: '/users' }), /"find": it must be an object/)
  refused(define({ find: { url: '/' } }), /"find": it has no method/)
  refused(define({ find: { method: 'GET' } }), /"find": it has no url/)
  refused(define({ find: { method: 'GET', path: '/' } }), /"find": unknown option "path"/)
  refused(define({ find: { ...find, parse: 'xml' } }), /"find": unknown parser "xml"/)
  refused(define({ find: { ...find, input: { type: 'text' } } }), /"find": the JSON Schema is invalid/)
  refused(define({ find: { ...find, input: null } }), /"find": a schema must be/)
  refused(define({ find: { ...find, input: user, json: {} } }), /json can have no effect beside input/)
  refused(define({ then: find }), /"then": .* promise/)
})

test('a mistake in a call is delivered, and nothing is sent', async (t, { service }) => {
  const { client, requests } = await service(echo)
  const users = defineService(client, { find, create: { method: 'POST', url: '/users', input: user } })
  const refused = (call, message) => t.rejects(call, { name: 'TypeError', message })
  await refused(users.find(7), /find\(\) takes an object/)
  await refused(users.find({ id: 7 }), /unknown option "id"/)
  await refused(users.find({ url: '/admin' }), /those of its endpoint/)
  await refused(users.find({ method: 'DELETE' }), /those of its endpoint/)
  await refused(users.create({ body: '{}' }), /takes json and not body/)
  let returned = false
  const given = new Promise((resolve) => users.find(null, (error) => resolve([error.name, returned])))
  returned = true
  t.strictSame(await given, ['TypeError', true])
  t.equal(requests.length, 0)
})
