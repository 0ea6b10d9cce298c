/** An `onEvent` that writes one line for each call, and one for each retry. */
export function logTo(logger) {
  return (event) => {
    if (event.type === 'retry') logger.warn(event, 'retrying')
    if (event.type !== 'report' && event.type !== 'interrupted') return
    const { call, report } = event
    const { request, status, attempts, timings } = report
    if (report.ok) logger.info({ call, request, status, attempts, timings }, 'call succeeded')
    else logger[report.code === 'ECANCELED' ? 'debug' : 'error']({ call, report }, 'call failed')
  }
}
