// One replica of a service, for redis.test.js. It makes the calls that its parent asks for, and sends back what came.
import KeyvRedis from '@keyv/redis'
import { Redis } from 'ioredis'
import Keyv from 'keyv'
import { RateLimiterRedis } from 'rate-limiter-flexible'
import { cache, clientCredentials, createClient, throttle } from 'spinone'

const { redisUrl, baseUrl, tokenUrl, limit } = JSON.parse(process.argv[2])
const store = new Keyv(new KeyvRedis(redisUrl))
const redis = new Redis(redisUrl).on('error', () => {})
const limiter = new RateLimiterRedis({ storeClient: redis, keyPrefix: 'test', ...limit })
const gate = throttle({ limiter })
const events = []
const client = createClient({
  baseUrl,
  negotiate: [
    clientCredentials({ tokenUrl, clientId: 'id', clientSecret: 'classified-secret', store }),
    cache({ store }),
    gate,
  ],
  onEvent: (event) => event.type === 'store' && events.push(event),
})

process.on('message', async (calls) => {
  const reports = await Promise.all(calls.map((options) => client.fetch(options)))
  process.send({ reports, events: events.splice(0) })
})
process.on('disconnect', () => process.exit())
await Promise.all([store.get('ready'), redis.ping()])
process.send('ready')
