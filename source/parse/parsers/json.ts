import { PREFER_UTF8 } from '../../message/decoding/charset.js'
import { borrowing, parserFactory, type BufferParser } from '../parser.js'
import type { Schema } from '../schema/schema.js'
import type { BigIntegers } from './big-integers.js'
import { jsonReader, type JsonOptions, type JsonReader, type JsonValue } from './json-text.js'

const TYPES = ['application/json', '+json', 'text/json']

/** Parses JSON, and checks it against a JSON Schema or a Standard Schema. No body is `null`. */
export const json = /* @__PURE__ */ parserFactory('json', makeJson)

function makeJson<Value = unknown>(schema?: undefined, options?: JsonOptions): BufferParser<Value>
function makeJson<const Given extends Schema, Form extends BigIntegers | undefined = undefined>(
  schema: Given,
  options?: JsonOptions<Form>,
): NoInfer<BufferParser<JsonValue<Given, Form>>>
function makeJson(schema?: Schema, options?: JsonOptions): BufferParser
function makeJson(schema?: Schema, options: JsonOptions = {}): BufferParser {
  return jsonParser(jsonReader('json', schema, options))
}

export function jsonParser(read: JsonReader): BufferParser {
  return {
    name: 'json',
    types: TYPES,
    parse: borrowing((bytes, response) => read(response.text(bytes, PREFER_UTF8), 'the body', response.status)),
  }
}
