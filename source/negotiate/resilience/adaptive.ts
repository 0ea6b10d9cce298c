import { BoundedMap } from '../../common/bounded-map.js'
import { checkCount, checkOptions } from '../../common/checks.js'
import { now } from '../../common/clock.js'
import type { Outcome } from '../../message/reply.js'
import type { Request } from '../../message/request.js'
import type { Context, Negotiator, Next } from '../negotiator.js'
import { neutral } from '../neutral.js'
import { blamesOrigin, passOn } from '../outcomes.js'
import { withRole } from '../role.js'
import { AdmissionQueue } from './adaptive/admission-queue.js'
import { ConcurrencyLimit, type Sample } from './adaptive/concurrency-limit.js'
import { RateLimit } from './adaptive/rate-limit.js'
import { Routes, type Route } from './adaptive/route.js'
import { MAX_ORIGINS, originOf } from './origins.js'
import { TimeNeeded, wasRushed } from './time-needed.js'

export interface AdaptiveOptions {
  /** Most calls that wait under each limit of an origin; a further call fails with `EOVERLOAD`. Default 10,000. */
  queue?: number
}

/** Learns how much each origin can take, from latency and from 429s. A call that is too much waits, or fails unsent. */
export function adaptive(options: AdaptiveOptions = {}): Negotiator {
  checkOptions('adaptive', options, ['queue'])
  const queue = checkCount('the queue of adaptive', options.queue ?? 10_000)
  const origins = new BoundedMap<string, OriginLimits>(MAX_ORIGINS)
  const limitsFor = (origin: string): OriginLimits => new OriginLimits(origin, queue)

  function adaptive(request: Request, next: Next, context: Context): Promise<Outcome> {
    return origins.obtain(originOf(request.url, context.origin), limitsFor).run(request, next, context)
  }
  return withRole('adaptive', neutral(adaptive))
}

class OriginLimits {
  readonly #routes = new Routes()
  readonly #timeNeeded = new TimeNeeded()
  readonly #rate = new RateLimit()
  readonly #concurrency = new ConcurrencyLimit()
  readonly #rateQueue: AdmissionQueue
  readonly #concurrencyQueue: AdmissionQueue

  constructor(origin: string, capacity: number) {
    this.#rateQueue = new AdmissionQueue(origin, this.#rate, capacity)
    this.#concurrencyQueue = new AdmissionQueue(origin, this.#concurrency, capacity)
  }

  run(request: Request, next: Next, context: Context): Promise<Outcome> {
    const route = this.#routes.of(request, context.urlTemplate)
    const time = now()
    const inRate = !route.paced || this.#rateQueue.tryStart(time)
    if (inRate && this.#concurrencyQueue.tryStart(time)) return this.#send(route, time, request, next, context)
    return this.#wait(route, inRate, context).then((shed) => shed ?? this.#send(route, now(), request, next, context))
  }

  async #wait({ latency }: Route, inRate: boolean, context: Context): Promise<Outcome | undefined> {
    const likely = 1.25 * (latency.value || this.#concurrency.latency.value)
    const shed = inRate ? undefined : await this.#rateQueue.wait(likely, context)
    if (shed || this.#concurrencyQueue.tryStart(now())) return shed
    return this.#concurrencyQueue.wait(likely, context)
  }

  #send(route: Route, sentAt: number, request: Request, next: Next, context: Context): Promise<Outcome> {
    const sample: Sample = { route, sentAt, concurrency: this.#concurrency.open }
    const { attempts } = context
    this.#rate.count(sentAt)
    let open = true
    // The slot is free once the response headers have come, so that a stream holds none.
    const end = (outcome: Outcome | undefined = context.aborted): void => {
      if (!open) return
      open = false
      this.#concurrency.open--
      const time = now()
      // An answer from a cache further in says nothing about the origin.
      if (outcome && context.attempts > attempts) this.#record(sample, outcome, time, context)
      this.#concurrencyQueue.advance(time)
    }
    const pending = passOn(request, next, context, end)
    void pending.then(end)
    return pending
  }

  #record(sample: Sample, outcome: Outcome, time: number, context: Context): void {
    const { route, sentAt } = sample
    if (outcome.failed) {
      // A request that was never sent was in no queue at the server.
      const timedOut = outcome.code === 'ETIMEDOUT' && outcome.delivery !== 'unsent' && blamesOrigin(outcome)
      if (!timedOut || wasRushed(outcome, time - sentAt, route.latency.value, context)) return
      this.#concurrency.record(sample, time, true, context.timeout)
    } else if (outcome.status === 429) {
      if (this.#timeNeeded.isShort(context)) return
      route.paced = true
      this.#rate.refuse(sentAt, time)
    } else {
      if (route.paced) this.#rate.accept(sentAt, time)
      // An error often takes a short cut through the server, and would spoil the usual latency.
      if (outcome.status < 400) {
        this.#timeNeeded.succeeded(context)
        this.#concurrency.record(sample, time, false, context.timeout)
      }
    }
    this.#rateQueue.report(context)
    this.#concurrencyQueue.report(context)
  }
}
