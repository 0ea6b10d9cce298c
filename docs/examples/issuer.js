// A real OAuth server (oidc-provider) on a free loopback port, for the demo and the tests.
import { generateKeyPairSync, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import Provider from 'oidc-provider'

/** Keeps what the provider issues in a Map. Its own memory adapter prints a warning. */
function memoryAdapter() {
  const entries = new Map()
  return {
    upsert: async (id, payload) => void entries.set(id, payload),
    find: async (id) => entries.get(id),
    destroy: async (id) => void entries.delete(id),
  }
}

/** `clients` are in the form of RFC 7591: `client_id`, `client_secret` and so on. */
export async function startIssuer(clients) {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const url = `http://127.0.0.1:${server.address().port}`
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const provider = new Provider(url, {
    adapter: memoryAdapter,
    clients,
    clientDefaults: { grant_types: ['client_credentials'], response_types: [], id_token_signed_response_alg: 'ES256' },
    scopes: ['read', 'write'],
    features: { clientCredentials: { enabled: true }, devInteractions: { enabled: false } },
    ttl: { ClientCredentials: 600 },
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: [randomUUID()] },
  })
  server.on('request', provider.callback())
  return {
    url,
    /** What the provider has on the token of an Authorization header, if it issued it. */
    knows: (authorization = '') => provider.ClientCredentials.find(authorization.replace('Bearer ', '')),
    close: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
  }
}
