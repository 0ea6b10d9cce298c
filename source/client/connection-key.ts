import libraries from '../message/libraries.cjs'
import { digest } from '../message/digest.js'
import type { Route } from '../transport/route.js'
import { TLS_NAMES } from '../transport/tls.js'

const routes = new WeakMap<Route, string>()
const names = new WeakMap<object, string>()

/** Nothing tells what a user's function or dispatcher does, so each equals only itself, in this process alone. */
function nameOf(opaque: object | undefined): string | undefined {
  if (opaque && !names.has(opaque)) names.set(opaque, libraries.crypto().randomUUID())
  return opaque && names.get(opaque)
}

/** Part of the key of every stored cache entry: a change here makes them all misses. */
export function connectionKey(route: Route, home: boolean, trusted: boolean): string {
  const { socketPath, tls, proxy, transport, dispatcher, lookup } = route.options
  let key = routes.get(route)
  if (key === undefined) {
    key = digest([
      // The same path on another machine is another server.
      socketPath && [libraries.os().hostname(), socketPath],
      tls && TLS_NAMES.map((name) => tls[name]),
      proxy?.identity,
      ...[transport, dispatcher, lookup].map(nameOf),
    ])
    routes.set(route, key)
  }
  // The socket serves the home origin alone, and a foreign one is shown no credential.
  return `${key}.${!trusted ? 'foreign' : socketPath && !home ? 'away' : 'trusted'}`
}
