// Compiled without `strictNullChecks`, where `undefined` passes for any type.
import { createClient, defineService, json, resource, when } from 'spinone'
import { expectReport, serve } from 'spinone/testing'
import { z } from 'zod'
import { typeOf } from './expect.js'
import { problem, user, type Problem, type User } from './schemas.js'

const client = createClient({ baseUrl: 'http://users.internal' })

const report = await client.get('/', { parse: [when(200, json(user)), when(404, json(problem))] })
if (report.ok) typeOf(report.body).is<User>()
if (report.status === 404) report.body.title satisfies Problem['title']
typeOf((await client.get('/', { parse: json(user), raise: true })).body).is<User>()
typeOf(await client.get('/', { parse: json(user), nullify: true })).is<User>()
typeOf((await client.bind({ token: 'a' }).get('/')).ok).is<boolean>()
typeOf((await client.bind({ raise: true }).get('/')).ok).is<true>()
for await (const page of client.paginate('/')) typeOf(page.ok).is<boolean>()
expectReport(await (await serve(() => {})).client.get('/'), { status: 200 })

const users = defineService(client, {
  ...resource('/users', { item: user, create: z.object({ name: z.string() }) }),
  watch: { method: 'GET', url: '/changes', parse: 'text', raise: true },
})
const found = await users.find({ params: { id: 7 } })
if (found.ok) typeOf(found.body).is<User>()
typeOf((await users.watch()).body).is<string>()
users.create({ json: { name: 'Ada' } })
// @ts-expect-error misspelt
users.find({ params: { di: 7 } })
// @ts-expect-error not a string
users.create({ json: { name: 7 } })
