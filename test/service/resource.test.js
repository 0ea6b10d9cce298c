import { defineService, resource } from 'spinone'
import * as v from 'valibot'
import { z } from 'zod'
import { send, test } from '../support/harness.js'

const item = z.object({ id: z.number(), name: z.string() })
const create = item.omit({ id: true })
const problem = z.object({ title: z.string() })
const ada = { id: 7, name: 'Ada' }

test('the six endpoints', async (t, { service }) => {
  const answers = { GET: [200, ada], POST: [201, ada], PUT: [200, ada], PATCH: [204], DELETE: [200, 'gone'] }
  const { client, requests } = await service(({ method, url }, response) =>
    url.includes('?') ? send(response, 200, [ada]) : send(response, ...answers[method]),
  )
  const users = defineService(
    client.bind({ raise: true }),
    resource('/users', { item, create, update: create.partial() }),
  )
  const [params, json] = [{ id: 7 }, { name: 'Ada' }]
  t.strictSame((await users.list({ query: { size: 1 } })).body, [ada])
  t.strictSame((await users.find({ params })).body, ada)
  t.strictSame((await users.create({ json })).body, ada)
  t.strictSame((await users.replace({ params, json })).body, ada)
  t.equal((await users.update({ params, json: {} })).body, null)
  t.equal((await users.remove({ params })).body, null)
  await t.rejects(users.create({ json: {} }), { code: 'EREQUEST' })
  await t.rejects(users.replace({ params, json: {} }), { code: 'EREQUEST' })
  await t.rejects(users.update({ params, json: { name: 7 } }), { code: 'EREQUEST' })
  t.strictSame(
    requests.map(({ method, url }) => `${method} ${url}`),
    ['GET /users?size=1', 'GET /users/7', 'POST /users', 'PUT /users/7', 'PATCH /users/7', 'DELETE /users/7'],
  )
})

test('a list is an array of the item, whatever the kind of schema', async (t, { service }) => {
  let body
  const { client } = await service((_, response) => send(response, 200, body))
  const recursive = { type: 'object', properties: { id: { type: 'number' }, parent: { $ref: '#' } } }
  for (const schema of [z.looseObject({ id: z.number() }), v.looseObjectAsync({ id: v.number() }), recursive]) {
    const { list } = defineService(client, resource('/users', { item: schema }))
    body = [{ id: 1, parent: { id: 2 } }]
    t.strictSame((await list()).body, body)
    body = [{ id: 1 }, { id: 'two' }]
    t.hasStrict(await list(), { code: 'ESCHEMA', issues: [{ path: '/1/id' }], cause: { status: 200 } })
    body = { id: 1 }
    t.match(await list(), { code: 'ESCHEMA', message: /must be array/ })
    body = Array(1000).fill({ id: 'bad' })
    t.equal((await list()).issues.length, 100)
  }
  body = { items: [ada] }
  const wrapped = defineService(client, resource('/users', { item, list: z.object({ items: z.array(item) }) }))
  t.strictSame((await wrapped.list()).body, body)
})

test('a problem is parsed, and a refusal without one keeps its status', async (t, { service }) => {
  const answers = {
    '/users/1': [422, '{"title":"no"}', { 'content-type': 'application/problem+json' }],
    '/users/2': [404],
    '/users/3': [403, '<html>', { 'content-type': 'text/html' }],
    '/users/4': [502, { gateway: 'down' }],
  }
  const { client } = await service(({ url }, response) => send(response, ...answers[url]))
  const { find } = defineService(client, resource('/users', { item, problem }))
  t.hasStrict(await find({ params: { id: 1 } }), { code: 'ESTATUS', status: 422, body: { title: 'no' } })
  for (const id of [2, 3, 4]) {
    t.hasStrict(await find({ params: { id } }), { code: 'ESTATUS', status: answers[`/users/${id}`][0], body: null })
  }
})

test('paths, and mistakes', async (t) => {
  t.equal(resource('/teams/{team}/users', { item }).find.url, '/teams/{team}/users/{id}')
  t.equal(resource('/users/', { item }).find.url, '/users/{id}/')
  t.throws(() => resource('/teams/{id}/users', { item }), /needs another name/)
  t.throws(() => resource('/users?all', { item }), /no query/)
  t.throws(() => resource('/users', item), /with an item/)
  t.throws(() => resource('/users', { item, input: create }), /unknown resource schema "input"/)
  t.throws(() => resource('/users', { item: 'user' }), /a schema must be/)
})
