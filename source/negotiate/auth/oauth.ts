import { BoundedMap } from '../../common/bounded-map.js'
import type { Outcome } from '../../message/reply.js'
import { isRepeatable, isReplayable, type Request } from '../../message/request.js'
import type { Context, Negotiator, Next } from '../negotiator.js'
import { withRole } from '../role.js'
import { authorize, wantsAuthorization } from './authorization.js'
import { Proofs, isNonceChallenge } from './dpop.js'
import type { Grant } from './grant.js'
import { TokenKeeper, type Token } from './token-keeper.js'

const MOST_TLS_IDENTITIES = 100

/** The negotiator of every grant: sends the grant's token, and replaces a token that a service refuses. */
export function oauth(name: string, grant: Grant): Negotiator {
  const proofs = grant.dpopKey && new Proofs(grant.dpopKey)
  const keeper = new TokenKeeper(grant)
  const keepers = grant.mutualTls ? new BoundedMap<string, TokenKeeper>(MOST_TLS_IDENTITIES) : undefined

  /** Under mutual TLS a token belongs to a certificate, and clients with different certificates may share a grant. */
  function keeperOf(context: Context): TokenKeeper {
    if (!keepers) return keeper
    return keepers.obtain(context.connectionKey(context.origin), (connection) => new TokenKeeper(grant, connection))
  }

  function send(token: Token, request: Request, next: Next, context: Context, last: boolean): Promise<Outcome> {
    const tokens = keeperOf(context)
    if (token.type === 'DPoP') proofs?.attach(context)
    return next(authorize(request, token.authorization)).then((outcome) => {
      if (outcome.failed) return outcome
      if (outcome.status !== 401) {
        tokens.noteAnswer(token, request, outcome.status, context)
        return outcome
      }
      // A foreign origin was not sent the token, and a nonce challenge finds no fault with the token.
      if (last || !context.trusts(outcome.url) || isNonceChallenge(outcome)) return outcome
      if (!tokens.reject(token, request, context)) return outcome
      // A POST that was redirected to a GET has been carried out, whatever the status of the GET.
      const harmless = outcome.method === request.method || isRepeatable(request)
      if (!harmless || !isReplayable(request)) return outcome
      outcome.body.drop()
      return authorized(request, next, context, true)
    })
  }

  function authorized(request: Request, next: Next, context: Context, last: boolean): Promise<Outcome> {
    const tokens = keeperOf(context)
    const token = tokens.current(context)
    if (token) return send(token, request, next, context, last)
    return tokens.obtain(context).then((got) => (got.failed ? got : send(got, request, next, context, last)))
  }

  const negotiator: Negotiator = (request, next, context) =>
    wantsAuthorization(request, context) ? authorized(request, next, context, false) : next(request)
  return withRole('auth', Object.defineProperty(negotiator, 'name', { value: name }))
}
