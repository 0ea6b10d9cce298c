import { trace as api } from '@opentelemetry/api'
import Keyv from 'keyv'
import { RateLimiterMemory } from 'rate-limiter-flexible'
import { cache, cookies, createClient, latest, throttle, trace, type Negotiator } from 'spinone'
import { CookieJar } from 'tough-cookie'
import { typeOf } from './expect.js'

// The libraries' own classes fit the shapes that spinone declares in their place.
const gate = throttle({ limiter: new RateLimiterMemory({ points: 1, duration: 1 }), key: ({ url }) => url })
createClient({
  negotiate: [
    cookies({ jar: new CookieJar() }),
    cache({ store: new Keyv() }),
    cache({ store: new Map() }),
    gate,
    trace({ provider: api.getTracerProvider() }),
  ],
})

typeOf(gate.waiting).is<number>()

export const marked: Negotiator = Object.assign<Negotiator, object>((request, next) => next(request), { neutral: true })

// @ts-expect-error A key is a string or a number.
latest(({ headers }) => headers)
