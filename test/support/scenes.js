import { send, until } from './harness.js'

/** Options that note every event of one type in `.seen`. */
export function watch(type) {
  const seen = []
  return { seen, onEvent: (event) => event.type === type && seen.push(event) }
}

/** A handler that gives each request the next step: a status, or a handler. The last one repeats. */
export const inTurn =
  (...steps) =>
  (request, response, number) => {
    const step = steps[Math.min(number, steps.length) - 1]
    return typeof step === 'number' ? send(response, step, { number }) : step(request, response, number)
  }

export const reset = (request) => request.socket.destroy()
export const stall = () => {}

/** Announces `length` bytes of JSON, sends a few, and closes. */
export function cutShort(request, response) {
  response.writeHead(200, { 'content-type': 'application/json', 'content-length': 100 })
  response.write('{"cut', () => request.socket.end())
}

/** A handler that answers nothing. `await held.at(index)` gives that request's response, once it has come. */
export function holding() {
  const responses = []
  const at = async (index) => {
    await until(() => responses[index])
    return responses[index]
  }
  return Object.assign((_, response) => responses.push(response), { at, responses })
}

/** Checks that each list of arguments makes `factory` throw a TypeError that matches. */
export function refuses(t, factory, cases) {
  for (const [pattern, ...parameters] of cases)
    t.throws(() => factory(...parameters), { name: 'TypeError', message: pattern })
}
