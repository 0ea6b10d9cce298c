import type { Readable } from 'node:stream'
import { buffer, createClient, dump, file, form, json, multipart, ndjson, pipe, sse, stream, text } from 'spinone'
import { validator, when } from 'spinone'
import type { BodyFor, FormFields, Infer, InferInput, ParseOption, Parser, ReceivedPart, SavedFile } from 'spinone'
import type { ReportFor, Schema, ServerEvent, StreamParser } from 'spinone'
import * as v from 'valibot'
import { z } from 'zod'
import { typeOf } from './expect.js'
import { user, type User } from './schemas.js'

const client = createClient({ raise: true })

declare function bodyOf<const Parse extends ParseOption>(parse: Parse): BodyFor<Parse>

export function builtIn() {
  typeOf(bodyOf(json())).is<unknown>()
  typeOf(bodyOf(json<User>())).is<User>()
  typeOf(bodyOf(text({ lossy: true }))).is<string>()
  typeOf(bodyOf(buffer())).is<Buffer>()
  typeOf(bodyOf(form())).is<FormFields>()
  typeOf(bodyOf(multipart())).is<ReceivedPart[]>()
  typeOf(bodyOf(ndjson())).is<AsyncIterableIterator<unknown>>()
  typeOf(bodyOf(ndjson(user))).is<AsyncIterableIterator<User>>()
  typeOf(bodyOf(sse())).is<AsyncIterableIterator<ServerEvent>>()
  typeOf(bodyOf(stream())).is<Readable>()
  typeOf(bodyOf(file('report.csv'))).is<SavedFile | null>()
  typeOf(bodyOf(dump())).is<null>()
}

export function byName() {
  typeOf(bodyOf('json')).is<unknown>()
  typeOf(bodyOf('text')).is<string>()
  typeOf(bodyOf('buffer')).is<Buffer>()
  typeOf(bodyOf('form')).is<FormFields>()
  typeOf(bodyOf('multipart')).is<ReceivedPart[]>()
  typeOf(bodyOf('ndjson')).is<AsyncIterableIterator<unknown>>()
  typeOf(bodyOf('sse')).is<AsyncIterableIterator<ServerEvent>>()
  typeOf(bodyOf('stream')).is<Readable>()
  typeOf(bodyOf('dump')).is<null>()
  typeOf(bodyOf([json(user), 'text'])).is<User | string>()
}

/** Written inside a call, where the expected type could leak into the parser's own. */
export async function inline() {
  typeOf((await client.get('/', { parse: json() })).body).is<unknown>()
  typeOf((await client.get('/', { parse: [when(200, json())] })).body).is<unknown>()
  typeOf((await client.get('/', { parse: json({ type: 'string' }) })).body).is<string>()
  typeOf((await client.get('/', { parse: [when(200, json({ enum: ['a', 'b'] }))] })).body).is<'a' | 'b'>()
  typeOf((await client.get('/', { parse: (bytes) => bytes.length })).body).is<number>()
  typeOf((await client.get('/', { parse: when(200, async (bytes) => bytes.length) })).body).is<number>()
  typeOf((await client.get('/', { parse: { parse: (bytes, head) => head.text(bytes) } })).body).is<string>()
  typeOf((await client.get('/', { parse: [when(200, 'text'), (bytes) => bytes.length] })).body).is<string | number>()
  typeOf((await client.bind({ parse: (bytes) => bytes.length }).get('/')).body).is<number>()
  typeOf(await createClient({ parse: (bytes) => bytes.length, nullify: true }).get('/')).is<number | null>()
  client.get('/', { parse: (bytes) => bytes.length }, (_error, body) => typeOf(body).is<number | null>())
  typeOf((await client.get('/', { parse: pipe(text(), (value) => value.length) })).body).is<number>()
}

export function standardSchemas() {
  const dated = z.object({ at: z.string().transform((at) => new Date(at)) })
  typeOf(bodyOf(json(dated))).is<{ at: Date }>()
  typeOf({} as InferInput<typeof dated>).is<{ at: string }>()
  typeOf(bodyOf(json(user.nullable()))).is<User | null>()
  typeOf(bodyOf(json(z.array(user)))).is<User[]>()

  const counted = v.pipe(v.string(), v.transform(Number))
  typeOf(bodyOf(json(counted))).is<number>()
  typeOf({} as InferInput<typeof counted>).is<string>()
  typeOf(bodyOf(json(v.objectAsync({ id: v.number() })))).is<{ id: number }>()
}

const point = {
  type: 'object',
  properties: { x: { type: 'integer' }, label: { type: ['string', 'null'] } },
  required: ['x'],
  additionalProperties: false,
} as const

export function jsonSchemas(loaded: object, any: Schema) {
  typeOf(bodyOf(json(point))).is<{ x: number; label?: string | null }>()
  typeOf(bodyOf(json({ type: 'array', items: point }))).is<Infer<typeof point>[]>()
  typeOf(bodyOf(json({ $schema: 'https://json-schema.org/draft/2020-12/schema', type: 'number' }))).is<number>()
  typeOf(bodyOf(json({ type: 'string', format: 'date-time', example: 'now', 'x-note': 1 }))).is<string>()
  typeOf(bodyOf(json({ $defs: { id: { type: 'number' } }, $ref: '#/$defs/id' }))).is<number>()
  typeOf(bodyOf(json(true))).is<unknown>()

  const widened = { type: 'object', properties: { x: { type: 'integer' } } }
  typeOf(bodyOf(json(widened))).is<unknown>()
  typeOf(bodyOf(json(loaded))).is<unknown>()
  typeOf(bodyOf(json(any))).is<unknown>()

  // A default is an annotation: validation does not fill it in.
  const paged = json({ type: 'object', properties: { size: { type: 'number', default: 10 } } })
  typeOf(bodyOf(paged).size).is<number | undefined>()

  // In 2020-12, `items` speaks only of what follows `prefixItems`.
  const pair = json({ type: 'array', prefixItems: [{ type: 'string' }], items: { type: 'number' } })
  typeOf(bodyOf(pair)).is<unknown>()

  const tree = json({ type: 'object', properties: { children: { type: 'array', items: { $ref: '#' } } } })
  typeOf(bodyOf(tree)).is<unknown>()
  const cycle = { a: { type: 'array', items: { $ref: '#/$defs/b' } }, b: { anyOf: [{ $ref: '#/$defs/a' }] } } as const
  typeOf(bodyOf(json({ $defs: cycle, $ref: '#/$defs/a' }))).is<unknown>()
  const chain = { ids: { type: 'array', items: { $ref: '#/$defs/id' } }, id: { type: 'number' } } as const
  typeOf(bodyOf(json({ $defs: chain, $ref: '#/$defs/ids' }))).is<number[]>()
}

export function bigIntegers() {
  typeOf(bodyOf(json(point, { bigint: 'bigint' })).x).is<number | bigint>()
  typeOf(bodyOf(json(point, { bigint: 'string' })).x).is<number | string>()
  typeOf(bodyOf(json(point, {})).x).is<number>()
  typeOf(bodyOf(json(z.object({ id: z.bigint() }), { bigint: 'bigint' }))).is<{ id: bigint }>()
  typeOf(bodyOf(json(undefined, { bigint: 'string' }))).is<unknown>()
  typeOf(bodyOf(ndjson({ type: 'integer' }, { bigint: 'bigint' }))).is<AsyncIterableIterator<number | bigint>>()
  // @ts-expect-error no such form
  json(point, { bigint: true })
}

export function pipes() {
  const named = pipe(
    json(user),
    async (value) => value.name,
    (name, response) => [name, response.status] as const,
  )
  typeOf(bodyOf(named)).is<readonly [string, number]>()
  typeOf(bodyOf(pipe('text', Number))).is<number>()
  typeOf(bodyOf(pipe(ndjson(user), (records) => records.next()))).is<IteratorResult<User>>()
}

export async function ownParsers() {
  const csv: Parser<string[]> = { types: ['text/csv'], parse: (bytes, response) => response.text(bytes).split(',') }
  const count: StreamParser<number> = { stream: async (chunks) => (await chunks.next()).value.length as number }
  typeOf(bodyOf(csv)).is<string[]>()
  typeOf(bodyOf(when(200, count))).is<number>()
  typeOf(bodyOf({ parse: async (bytes: Buffer) => bytes.length })).is<number>()

  const checked = await validator(user)({})
  if (!checked.issues) typeOf(checked.value).is<User>()
}

/** A user's own wrapper, generic in the schema. */
export async function wrapped() {
  async function load<const Given extends Schema>(schema: Given) {
    return client.get('/', { parse: json(schema) })
  }
  typeOf((await load(user)).body).is<User>()

  async function fetchAs<Value>(parser: Parser<Value>): Promise<Value> {
    return (await client.get('/', { parse: parser })).body
  }
  async function tryAs<Value>(schema: z.ZodType<Value>): Promise<Value | undefined> {
    const report = await client.get('/', { parse: json(schema), raise: false })
    return report.ok ? report.body : undefined
  }
  function reportOf<const Parse extends ParseOption>(parse: Parse): Promise<ReportFor<Parse>> {
    return client.get('/', { parse, raise: false })
  }
  typeOf((await reportOf('text')).ok).is<boolean>()
  typeOf(await fetchAs(json(user))).is<User>()
  typeOf(await tryAs(user)).is<User | undefined>()
}
