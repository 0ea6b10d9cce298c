import { Observable, from, of } from 'rxjs'

/** Makes the call for each subscriber, and emits its body, or each record of a stream. Unsubscribing cancels it. */
export function observe(client, options) {
  return new Observable((subscriber) => {
    const call = client.fetch({ ...options, raise: true, nullify: false }, (error, body) => {
      if (error) return subscriber.error(error)
      const values = Symbol.asyncIterator in Object(body) ? from(body) : of(body)
      values.subscribe(subscriber)
    })
    return () => call.cancel()
  })
}
