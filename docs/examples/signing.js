import { createHash, createHmac } from 'node:crypto'
import { failure } from 'spinone'

/**
 * Signs the method, the URL and the payload of each request with a shared key, as HTTP Message Signatures (RFC 9421).
 * It goes last in the list.
 *
 * @param {{ keyId: string, key: string | Uint8Array }} options
 * @returns {import('spinone').Negotiator}
 */
export function sign({ keyId, key }) {
  return function sign(request, next, context) {
    // A signature is a credential, and a redirect may lead anywhere.
    if (!context.trusts(request.url)) return next(request)
    const payload = request.body ?? new Uint8Array()
    if (!(payload instanceof Uint8Array))
      return failure('EREQUEST', 'a streamed payload cannot be signed; give its bytes')

    const digest = `sha-256=:${createHash('sha256').update(payload).digest('base64')}:`
    const covered = { '@method': request.method, '@target-uri': request.url, 'content-digest': digest }
    const names = Object.keys(covered).map((name) => `"${name}"`)
    const input = `(${names.join(' ')});created=${Math.floor(Date.now() / 1000)};keyid=${JSON.stringify(keyId)}`
    const lines = Object.entries({ ...covered, '@signature-params': input }).map(
      ([name, value]) => `"${name}": ${value}`,
    )
    const signature = createHmac('sha256', key).update(lines.join('\n')).digest('base64')

    const added = { 'content-digest': digest, 'signature-input': `sig=${input}`, signature: `sig=:${signature}:` }
    return next({ ...request, headers: { ...request.headers, ...added } })
  }
}
