import { reply } from 'spinone'
import { send } from './servers.js'

/** Gives `answer(body, type, options, head)`: the report of a call to a real server that answers so. */
export async function answering({ service }) {
  const answers = []
  const { client } = await service(({ url }, response) => send(response, ...answers[url.slice(1)]))
  return (body, type, options, { status = 200, ...headers } = {}) => {
    const index = answers.push([status, body, { ...(type !== undefined && { 'content-type': type }), ...headers }]) - 1
    return client.fetch({ url: `/${index}`, ...options })
  }
}

/** A transport whose body comes in exactly these pieces, which a socket cannot promise. */
export function inPieces(bytes, cuts, headers) {
  const edges = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((one, other) => one - other), bytes.length]
  async function* body() {
    for (let index = 1; index < edges.length; index++) {
      yield bytes.subarray(edges[index - 1], edges[index])
      await new Promise(setImmediate)
    }
  }
  return { url: 'http://localhost/', transport: () => reply({ headers, body: body() }) }
}

export const SEED = { seed: 20_261, numRuns: 300 }
