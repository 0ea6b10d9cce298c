import { createClient, defineService, json, ndjson, resource, text, when } from 'spinone'
import type { Cancelable, Client, Endpoint, EndpointOptions, Service } from 'spinone'
import * as v from 'valibot'
import { z } from 'zod'
import { typeOf } from './expect.js'
import { problem, user, type Problem, type User } from './schemas.js'

const client = createClient({ baseUrl: 'http://users.internal/v1' })
const newUser = z.object({ name: z.string(), age: z.string().transform(Number).optional() })

const users = defineService(client, {
  find: { method: 'GET', url: '/users/{id}', parse: [when(200, json(user)), when(404, json(problem))] },
  create: { method: 'POST', url: '/users', input: newUser, parse: when(201, json(user)) },
  health: { method: 'GET', url: '/health' },
  member: { method: 'GET', url: '/teams/{team}/users/{id}.json?at={at}', params: { team: 'core' }, parse: 'text' },
  metrics: { method: 'GET', url: '/query?q=up{job="api"}', parse: text() },
  rename: { method: 'PUT', url: '/name', input: v.optional(v.string()), parse: 'dump' },
  tag: { method: 'POST', url: '/tags', input: { type: 'array', items: { type: 'string' } } },
  watch: { method: 'GET', url: '/changes', parse: ndjson(user), raise: true },
  peek: { method: 'GET', url: '/users/{id}', parse: json(user), nullify: true },
})

export async function results() {
  const report = await users.find({ params: { id: 7 } })
  if (report.ok) typeOf(report.body).is<User>()
  else if (report.stage === 'transport' && report.status === 404) typeOf(report.body).is<Problem | null>()

  typeOf((await users.find({ params: { id: 7 }, raise: true })).body).is<User>()
  typeOf(await users.find({ params: { id: 7 }, nullify: true })).is<User | null>()
  typeOf(await users.find({ params: { id: 7 }, nullify: true, parse: 'text' })).is<string | null>()
  typeOf((await users.health({ raise: true })).body).is<unknown>()
  typeOf((await users.watch()).body).is<AsyncIterableIterator<User>>()
  typeOf((await users.watch({ raise: false })).ok).is<boolean>()
  typeOf(await users.peek({ params: { id: 7 } })).is<User | null>()
  users.health().cancel()

  const call = users.find({ params: { id: 7 } }, (error, body, report) => {
    typeOf(error).is<Error | null>()
    typeOf(body).is<User | null>()
    if (report.ok) typeOf(report.status).is<200>()
  })
  typeOf(call).is<Cancelable>()
  users.metrics((_error, body) => typeOf(body).is<string | null>())
  users.metrics(undefined, (_error, body) => typeOf(body).is<string | null>())
}

export function parameters() {
  // @ts-expect-error no options
  users.find()
  // @ts-expect-error no options
  users.find(() => {})
  // @ts-expect-error no params
  users.find({})
  // @ts-expect-error no id
  users.find({ params: {} })
  // @ts-expect-error misspelt
  users.find({ params: { ID: 7 } })
  // @ts-expect-error one too many
  users.find({ params: { id: 7, team: 'core' } })
  // @ts-expect-error one too many, with a callback
  users.find({ params: { id: 7, team: 'core' } }, () => {})
  // @ts-expect-error undefined is no value
  users.find({ params: { id: undefined } })
  // @ts-expect-error the URL has no place
  users.health({ params: { id: 7 } })
  // @ts-expect-error misspelt option
  users.health({ timout: 5 })
  // @ts-expect-error the URL is the endpoint's
  users.health({ url: '/other' })
  // @ts-expect-error no such endpoint
  users.remove()

  users.member({ params: { id: 7, at: new Date() } })
  users.member({ params: { id: 7n, at: 'now', team: 'other' } })
  // @ts-expect-error a place in the query is needed too
  users.member({ params: { id: 7 } })
  users.metrics()
}

export function payloads() {
  users.create({ json: { name: 'Ada', age: '36' } })
  // @ts-expect-error the type is what the schema takes, and not what it gives
  users.create({ json: { name: 'Ada', age: 36 } })
  // @ts-expect-error no payload
  users.create({})
  // @ts-expect-error misspelt field
  users.create({ json: { name: 'Ada', aeg: '36' } })
  // @ts-expect-error another payload would not be validated
  users.create({ json: { name: 'Ada' }, body: 'text' })
  users.rename()
  users.rename({ json: 'Ada' })
  users.tag({ json: ['a'] })
  // @ts-expect-error not strings
  users.tag({ json: [1] })
  users.health({ form: { any: 'thing' } })
}

export async function tables() {
  // @ts-expect-error no url
  defineService(client, { find: { method: 'GET' } })
  // @ts-expect-error misspelt option
  defineService(client, { find: { method: 'GET', url: '/', prase: 'text' } })
  // @ts-expect-error no such parser
  defineService(client, { find: { method: 'GET', url: '/', parse: 'jsno' } })

  const table = { find: { method: 'GET', url: '/users/{id}' } } as const satisfies Record<string, Endpoint>
  const named: Service<typeof table> = defineService(client, table)
  const options: EndpointOptions<typeof table.find> = { params: { id: 7 } }
  typeOf((await named.find(options)).ok).is<boolean>()

  const inherited = defineService(client.bind({ parse: json(user), raise: true }), table)
  typeOf((await inherited.find(options)).body).is<User>()

  const loose = { find: { method: 'GET', url: '/users/{id}' } }
  defineService(client, loose).find({ params: { any: 1 } })

  const withCallbacks = defineService(client, {
    find: {
      method: 'GET',
      url: '/users/{id}',
      parse: json(user),
      negotiate: [(request, next) => next(request)],
      onEvent: (event) => typeOf(event.call).is<number>(),
    },
  })
  typeOf(await withCallbacks.find({ params: { id: 7 }, nullify: true })).is<User | null>()
}

export async function resources(plain: Client) {
  const members = defineService(plain, {
    ...resource('/teams/{team}/users', { item: user, create: newUser, update: newUser.partial(), problem }),
    count: { method: 'GET', url: '/count', parse: json(z.number()) },
  })
  const params = { team: 'core', id: 7 }
  typeOf(await members.list({ params: { team: 'core' }, nullify: true })).is<User[] | null>()
  typeOf((await members.find({ params, raise: true })).body).is<User>()
  typeOf((await members.create({ params: { team: 'core' }, json: { name: 'Ada' }, raise: true })).body).is<User>()
  typeOf((await members.replace({ params, json: { name: 'Ada' }, raise: true })).body).is<User | null>()
  typeOf((await members.remove({ params, raise: true })).body).is<null>()
  typeOf(await members.count({ nullify: true })).is<number | null>()
  const updated = await members.update({ params, json: {} })
  if (updated.status === 200) typeOf(updated.body).is<User>()
  if (updated.stage === 'transport' && updated.status === 409) typeOf(updated.body).is<Problem | null>()
  // @ts-expect-error no id
  members.find({ params: { team: 'core' } })
  // @ts-expect-error replace takes what create takes
  members.replace({ params, json: {} })
  // @ts-expect-error misspelt schema
  resource('/users', { item: user, craete: newUser })

  const paged = defineService(
    plain,
    resource('/tags/', { item: { type: 'string' }, list: z.object({ n: z.number() }) }),
  )
  typeOf(await paged.list({ nullify: true })).is<{ n: number } | null>()
  typeOf(await paged.find({ params: { id: 1 }, nullify: true })).is<string | null>()
  paged.create({ json: 'anything' })
}

export async function onAnyClient(plain: Client, raising: Client<'text', 'raise'>) {
  const table = { health: { method: 'GET', url: '/health' } } as const
  typeOf(await defineService(plain, table).health({ nullify: true })).is<unknown>()
  defineService(plain, table).health({}, (_error, body) => typeOf(body).is<unknown>())
  typeOf((await defineService(raising, table).health()).body).is<string>()
  const annotated: Service<typeof table>[] = [defineService(raising, table), defineService(createClient(), table)]
  return annotated
}
