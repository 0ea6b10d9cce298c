import type { Code, Stage } from './codes.js'
import type { FailureReport } from './report.js'

/** A failure report as an error: the rejection under `raise`, and the error of a stream that fails late. */
export class ReportError extends Error {
  override readonly name = 'ReportError'
  readonly report: FailureReport
  readonly stage: Stage
  readonly status: number
  readonly code: Code

  constructor(report: FailureReport) {
    super(`${report.request.method} ${report.request.url}: ${report.message}`)
    this.report = report
    this.stage = report.stage
    this.status = report.status
    this.code = report.code
  }
}
