import type { Cancelable, Client, Mode, Options, ParseOption } from '../index.js'
import { isRecord, refuse, type AnyCallback, type Bindable } from './calls.js'
import { validating } from './input.js'
import type { Endpoint, Service } from './interface.js'

type Method = (options?: Options | AnyCallback, callback?: AnyCallback) => Cancelable

/** A generic argument is not checked for excess properties, so a misspelt option would compile without this. */
type KnownOnly<Endpoints> = {
  [Name in keyof Endpoints]: { [Key in Exclude<keyof Endpoints[Name], keyof Endpoint>]: never }
}

const OTHER_PAYLOADS = ['form', 'multipart', 'body'] as const

/** Turns a table of endpoints into methods that call `client`. Throws a TypeError for a mistake in the table. */
export function defineService<
  const Endpoints extends Readonly<Record<string, Endpoint>>,
  Bound extends ParseOption = 'json',
  Delivered extends Mode = 'report',
>(
  client: Client<Bound, Delivered>,
  endpoints: Endpoints & NoInfer<KnownOnly<Endpoints>>,
): Service<Endpoints, Bound, Delivered>
export function defineService(client: unknown, endpoints: unknown): unknown {
  if (!isRecord(client) || typeof client.bind !== 'function') {
    throw new TypeError('defineService takes a client first, and then the endpoints')
  }
  if (!isRecord(endpoints) || Symbol.iterator in endpoints) {
    throw new TypeError('the endpoints must be an object such as { find: { method, url } }')
  }
  const methods = Object.entries(endpoints).map(([name, endpoint]) => {
    try {
      return [name, methodOf(client as unknown as Bindable, name, endpoint)]
    } catch (error) {
      throw new TypeError(`the endpoint "${name}": ${(error as Error).message}`, { cause: error })
    }
  })
  return Object.freeze(Object.fromEntries(methods))
}

function methodOf(client: Bindable, name: string, endpoint: unknown): Method {
  if (name === 'then') throw new TypeError('with this name, await would take the service for a promise and call it')
  if (!isRecord(endpoint)) throw new TypeError('it must be an object such as { method, url }')
  const { input, ...shared } = endpoint as unknown as Endpoint
  const bound = client.bind(shared)
  if (shared.method === undefined) throw new TypeError('it has no method')
  if (shared.url === undefined) throw new TypeError('it has no url')
  const checked = input !== undefined
  const fixed = checked && (shared.json === undefined ? otherPayload(shared) : 'json')
  if (fixed) throw new TypeError(`${fixed} can have no effect beside input, since each call gives its own json`)
  const send = checked ? validating(bound, input, name) : bound.fetch

  return function call(options?: Options | AnyCallback, callback?: AnyCallback): Cancelable {
    if (typeof options === 'function') return send(undefined, options)
    if (options === undefined) return send(undefined, callback)
    if (!isRecord(options as unknown)) return refuse(`${name}() takes an object such as { params, json }`, callback)
    if (options.url !== undefined || options.method !== undefined) {
      return refuse(`the url and method of ${name}() are those of its endpoint, and a call cannot give them`, callback)
    }
    const unchecked = checked && otherPayload(options)
    if (unchecked) return refuse(`${name}() has an input, and so takes json and not ${unchecked}`, callback)
    return send(options, callback)
  }
}

function otherPayload(options: Options): string | undefined {
  return OTHER_PAYLOADS.find((kind) => options[kind] !== undefined && options[kind] !== null)
}
