import net, { type LookupFunction, type Socket } from 'node:net'
import type { ConnectionOptions, DetailedPeerCertificate, SecureContext, TLSSocket } from 'node:tls'
import { BoundedMap } from '../../common/bounded-map.js'
import libraries from '../../common/libraries.cjs'
import type { Certificate } from '../../report/events.js'
import { serverNameOf, type Address } from './address.js'
import { sharedReads } from './read-buffer.js'

export type Certificates = Partial<Record<'certificate' | 'firstToExpire', Certificate>>

export interface Endpoint extends Address {
  readonly servername?: string | undefined
  readonly socketPath?: string | undefined
  /** A tunnel to make the TLS handshake in. */
  readonly tunnel?: Socket
  /** Offers HTTP/2 in the TLS handshake. */
  readonly http2?: boolean
  /** Only undici will read the socket. An HTTP/2 session or a tunnel would take over its reads. */
  readonly http1Only?: boolean
  /** Runs before the certificate is checked, so also for a certificate that fails. */
  onHandshake?(socket: TLSSocket, certificates: Certificates): void
}

interface ConnectorOptions {
  readonly lookup: LookupFunction
  readonly secureContext?: SecureContext
  readonly rejectUnauthorized?: boolean
}

const MAX_SESSIONS = 100
const TCP_KEEP_ALIVE_DELAY = 60_000

/**
 * Opens sockets with one TLS identity. undici's connector is not used, because it offers HTTP/1.1 ahead of HTTP/2 and
 * hides which session it resumes.
 */
export class Connector {
  readonly #options: ConnectorOptions
  /** A resumed session shows no certificate, so each session is kept with the certificates of its full handshake. */
  readonly #sessions = new BoundedMap<string, { session: Buffer; certificates: Certificates }>(MAX_SESSIONS)

  constructor(options: ConnectorOptions) {
    this.#options = options
  }

  connect(endpoint: Endpoint): Socket {
    const secure = endpoint.protocol === 'https:'
    const options = {
      ...this.#options,
      host: endpoint.hostname,
      port: Number(endpoint.port || (secure ? 443 : 80)),
      path: endpoint.socketPath,
      autoSelectFamily: true,
      // A TLS record holds no more than 16 KiB.
      highWaterMark: (secure ? 16 : 64) * 1024,
      onread: endpoint.http1Only ? sharedReads(() => socket) : undefined,
    }
    const socket: Socket = secure ? this.#connectTls(endpoint, options) : net.connect(options)
    return socket.setKeepAlive(true, TCP_KEEP_ALIVE_DELAY).setNoDelay(true)
  }

  #connectTls(endpoint: Endpoint, options: ConnectionOptions): TLSSocket {
    const servername = endpoint.servername?.replace(/\.$/, '') ?? serverNameOf(endpoint.host)
    // Node checks no name on a resumed session, so a session serves only the name that it was checked for.
    const key = `${servername} ${options.host} ${options.port} ${options.path}`
    const saved = this.#sessions.get(key)
    const socket = libraries.tls().connect({
      ...options,
      servername,
      session: saved?.session,
      socket: endpoint.tunnel,
      // Some servers take the first protocol on offer.
      ALPNProtocols: endpoint.http2 ? ['h2', 'http/1.1'] : ['http/1.1'],
    })
    let certificates: Certificates = {}
    socket.prependOnceListener('secure', () => {
      certificates = saved && socket.isSessionReused() ? saved.certificates : certificatesOf(socket)
      endpoint.onHandshake?.(socket, certificates)
    })
    return socket.on('session', (session) => this.#sessions.set(key, { session, certificates }))
  }
}

/** The chain is what the server sent, and the authority that Node found for it. */
function certificatesOf(socket: TLSSocket): Certificates {
  const chain = new Set<DetailedPeerCertificate>()
  // A root is its own issuer.
  for (let link = socket.getPeerCertificate(true); link?.valid_to && !chain.has(link); link = link.issuerCertificate) {
    chain.add(link)
  }
  const all = [...chain].flatMap(summarise)
  return {
    certificate: all[0],
    firstToExpire: all.toSorted((a, b) => Date.parse(a.validTo) - Date.parse(b.validTo))[0],
  }
}

function summarise({ subject, issuer, valid_to: validTo }: DetailedPeerCertificate): Certificate[] {
  const name = (party: typeof subject): string => String(party?.CN ?? party?.O ?? '')
  // OpenSSL gives "Bad time value" for a date that is malformed.
  if (Number.isNaN(Date.parse(validTo))) return []
  return [{ subject: name(subject), issuer: name(issuer), validTo: new Date(validTo).toISOString() }]
}
