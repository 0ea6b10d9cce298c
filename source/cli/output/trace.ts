import type { CallEvent } from '../../index.js'
import type { Session } from '../session.js'
import { traceLines } from './text.js'

/** The listener for -v. */
export function trace({ errors, secrets }: Session): (event: CallEvent) => void {
  return (event) => {
    if (event.type === 'progress' || event.type === 'report') return
    errors.line(...traceLines(secrets.maskData(event)))
  }
}
