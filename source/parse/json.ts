import { parseJson } from './json-text.js'
import type { BufferParser } from './parser.js'
import { compileSchema, type Infer, type Schema } from './schema.js'

const TYPES = ['application/json', '+json', 'text/json']

/** Parses JSON, and checks it against a JSON Schema or a Standard Schema. No body is `null`. */
export function json<Value = unknown>(): BufferParser<Value>
export function json<const Given extends Schema>(schema: Given): BufferParser<Infer<Given>>
export function json(schema?: Schema): BufferParser {
  const validate = schema === undefined ? undefined : compileSchema(schema)
  return {
    name: 'json',
    types: TYPES,
    parse(bytes, response): unknown {
      const text = response.text(bytes)
      const value = text === '' ? null : parseJson(text, 'the body')
      return validate ? validate(value, 'the body') : value
    },
  }
}
