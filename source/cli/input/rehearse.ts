import { createClient, reply, type Options } from '../../index.js'
import { UsageError } from '../exit.js'

/** Lets the library judge a method or headers with no network, so that a mistake shows before anything is sent. */
export async function rehearse(request: Pick<Options, 'method' | 'headers'>): Promise<void> {
  const client = createClient({ transport: () => reply({ status: 204 }) })
  const report = await client.fetch({ url: 'http://localhost/', ...request })
  await client.close()
  if (!report.ok) throw new UsageError(report.message)
}
