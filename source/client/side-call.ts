import type { SideCall, SideRequest } from '../negotiate/negotiator.js'
import { when } from '../parse/rule.js'
import { text } from '../parse/text.js'
import { checkOptions } from '../report/mistake.js'
import type { Report } from '../report/report.js'
import { Call } from './call.js'
import { defaultSettings, mergeSettings } from './settings.js'

const ANY_RESPONSE = when(() => true, text({ lossy: true }), { ok: true })

/** A negotiator's own request. It inherits only the connection options, the connect timeout and the names to mask. */
export function sideCall(request: SideRequest, parent: Call): SideCall {
  checkOptions('context.fetch', request, ['url', 'method', 'headers', 'json', 'form', 'body', 'timeout', 'limit'])
  const { family, context } = parent
  const { route, redact, timeouts } = parent.settings
  const defaults = defaultSettings(family.network)
  const inherited = { ...defaults, route, redact, timeouts: { ...defaults.timeouts, connect: timeouts.connect } }
  const settings = mergeSettings(
    inherited,
    { ...request, limit: request.limit ?? 1024 * 1024, parse: ANY_RESPONSE },
    family.network,
  )
  let call: Call
  const promise = new Promise<Report>((resolve) => {
    call = new Call(family, settings, resolve, { origin: context.origin, concealed: context.concealed ?? [] })
    call.start()
  })
  return Object.assign(promise as Promise<Report<string>>, { cancel: () => call.cancel() })
}
