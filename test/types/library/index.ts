// A user's library. Nothing is annotated, so its declarations must name every type that is inferred.
import * as spinone from 'spinone'
import { createClient, defineService, json, ndjson, pipe, resource, text, validator, when } from 'spinone'
import type { Client, ParseOption, Schema } from 'spinone'
import { mockTransport, serve, tokenServer } from 'spinone/testing'
import * as v from 'valibot'
import { z } from 'zod'

export const user = z.object({ id: z.number(), name: z.string() })
export const problem = v.object({ title: v.string() })
export const tag = { type: 'object', properties: { id: { type: 'integer' } }, required: ['id'] } as const

export const rules = [when(200, json(user)), when('4xx', json(problem)), when({ type: 'text/csv' }, text())]
export const parsers = [json(tag, { bigint: 'bigint' }), ndjson(user), pipe(text(), Number), spinone.file('a')] as const
export const others = [spinone.sse(), spinone.form(), spinone.multipart(), spinone.stream(), spinone.buffer()] as const
export const check = validator(tag)
export const negotiators = [spinone.retry(), spinone.redirects(), spinone.bearer('token')]

export const client = createClient({ baseUrl: 'http://users.internal' })
export const bound = client.bind({ parse: rules, raise: true })
export const { get, fetch, paginate, bind } = bound

export const find = (id: number) => client.get('/users/{id}', { params: { id }, parse: rules })
export const awaited = async () => await client.get('/', { parse: [json(user), when(404, json(problem))] })
export const raised = async () => (await client.get('/', { raise: true })).status
export const failed = async () => [await client.get('/')].filter((report) => !report.ok)
export const passed = async () => [await client.get('/')].filter((report) => report.ok)
export const nested = async () =>
  [await client.get('/')].map(({ cause, request, timings }) => ({ cause, request, timings }))
export const bodies = async () => [(await client.get('/', { parse: 'text' })).body, (await find(7)).body] as const
export const pages = () => client.paginate('/', { parse: json(user) })
export const withCallback = () => client.get('/', () => {})

export const load = <const Given extends Schema>(schema: Given) => client.get('/', { parse: json(schema) })
export const loadAs = <Parse extends ParseOption>(parse: Parse) => client.get('/', { parse, raise: true })
export const ruleOf = <Given extends Schema>(schema: Given) => when(200, json(schema))

export const table = resource('/users', { item: user, create: user.omit({ id: true }), problem })
export const users = defineService(client, {
  ...table,
  tag: { method: 'PUT', url: '/users/{id}/tag', input: tag, parse: rules, nullify: true },
})
export const { create } = users
export const findUser = (id: number) => users.find({ params: { id } })
export const serviceOn = (given: Client) => defineService(given, resource('/tags', { item: tag }))
export const resourceOf = <Item extends Schema>(path: string, item: Item) => resource(path, { item })

export class Users {
  readonly client = createClient({ parse: json(user) })
  readonly service = defineService(this.client, table)
}

export const transport = mockTransport({})
export const started = () => serve(() => {}, { parse: rules })
export const issued = async () => (await tokenServer()).issued
