import { createClient, retry, redirects, clientCredentials, when, json, dump, text, ReportError } from 'spinone'
import type { Cancelable, FailureReport, Issue, Report, ReportFor, Stage, SuccessReport } from 'spinone'
import { typeOf } from './expect.js'
import { problem as problemSchema, user as userSchema, type Problem, type User } from './schemas.js'

declare const tokenUrl: string, clientId: string, clientSecret: string, id: number
declare const log: { error(line: string): void }
declare function show(user: User): void
declare function missing(): void

const users = createClient({
  baseUrl: 'http://users.internal/v1',
  negotiate: [retry(), redirects(), clientCredentials({ tokenUrl, clientId, clientSecret })],
})

export async function openingExample() {
  const report = await users.get('/users/{id}', {
    params: { id },
    parse: [when(200, json(userSchema)), when(422, json(problemSchema))],
  })
  if (report.ok) show(report.body)
  else if (report.stage === 'transport' && report.status === 404) missing()
  else log.error(JSON.stringify(report))

  // eslint-disable-next-line @typescript-eslint/no-unused-vars
  const call = users.fetch({ url: '/health' }, (error, body, report) => {})
  call.cancel()
  typeOf(call).is<Cancelable>()
}

const rules = [when(200, json(userSchema)), when(202, text()), when(204, dump()), when(422, json(problemSchema))]

export async function narrowing() {
  const report = await users.get('/', { parse: rules })
  // @ts-expect-error nothing is known before a check
  show(report.body)
  if (report.ok) {
    typeOf(report.body).is<User | string | null>()
    typeOf(report.status).is<200 | 202 | 204>()
    typeOf(report.stage).is<undefined>()
  } else {
    typeOf(report.stage).is<Stage>()
    typeOf(report.message).is<string>()
    typeOf(report.issues).is<Issue[] | undefined>()
    typeOf(report.delivery).is<'unsent' | 'unknown' | 'answered'>()
  }
  if (report.status === 200) typeOf(report.body).is<User>()
  if (report.status === 202) typeOf(report.body).is<string>()
  if (report.status === 422) typeOf(report.body?.title).is<string | undefined>()
  // A proxy's page meets no rule, so the body of a refusal may always be null.
  if (report.stage === 'transport' && report.status === 422) typeOf(report.body).is<Problem | null>()
  if (report.code === 'ESTATUS' && report.status === 422) typeOf(report.body).is<Problem | null>()
  if (report.stage === 'transport' && report.status === 404) typeOf(report.body).is<null>()
  if (report.stage === 'parse') typeOf(report.body).is<null>()
  if (report.stage === 'negotiate') typeOf(report.body?.error).is<string | undefined>()
  if (report.code === 'EOAUTH') typeOf(report.body?.error_description).is<string | undefined>()
  if (report.code === 'EHOSTUNREACH') typeOf(report.ok).is<false>()
  switch (report.status) {
    case 200:
      return typeOf(report.body).is<User>()
    case 204:
      return typeOf(report.body).is<null>()
  }
  typeOf(report.headers.etag).is<string | undefined>()
  typeOf(report.headers['set-cookie']).is<readonly string[] | undefined>()
}

export async function destructured() {
  const { ok, body } = await users.get('/', { parse: json(userSchema) })
  if (ok) typeOf(body).is<User>()
}

export async function conditions() {
  const classes = await users.get('/', { parse: [json(userSchema), when(['4xx', 503], json(problemSchema))] })
  if (classes.status === 201) typeOf(classes.body).is<User>()
  if (classes.stage === 'transport' && classes.status === 418) typeOf(classes.body).is<Problem | null>()
  if (classes.stage === 'transport' && classes.status === 503) typeOf(classes.body).is<Problem | null>()
  if (classes.stage === 'transport' && classes.status === 500) typeOf(classes.body).is<null>()

  const marked = await users.get('/', {
    parse: [when(200, json(userSchema)), when(404, dump(), { ok: true }), when(202, text(), { ok: false })],
  })
  if (marked.ok) typeOf(marked.body).is<User | null>()
  if (marked.ok) typeOf(marked.status).is<200 | 404>()
  if (marked.status === 202) typeOf([marked.ok, marked.body] as const).is<readonly [false, string]>()

  const byHead = await users.get('/', {
    parse: [when({ status: 200, type: 'text/csv' }, 'text'), when({ status: [201], type: /json/ }, json(userSchema))],
  })
  if (byHead.status === 200) typeOf(byHead.body).is<string>()
  if (byHead.status === 201) typeOf(byHead.body).is<User>()

  const byPredicate = await users.get('/', { parse: when((head) => head.status < 500, text()) })
  if (byPredicate.ok) typeOf(byPredicate.body).is<string>()
  else if (byPredicate.stage === 'transport') typeOf(byPredicate.body).is<string | null>()

  const unknownStatus = await users.get('/', { parse: when(id, text()) })
  if (unknownStatus.ok) typeOf(unknownStatus.body).is<string>()

  // @ts-expect-error no such class
  when('6xx', text())
  // @ts-expect-error no such parser
  when(200, 'xml')
}

export async function generalTypes(error: unknown) {
  const report: ReportFor<typeof rules> = await users.get('/', { parse: rules })
  const general: Report = report
  const ofUser: Report<User> = await users.get('/', { parse: json(userSchema) })
  if (ofUser.ok) typeOf(ofUser).is<SuccessReport<User>>()
  if (!general.ok) typeOf(general).is<FailureReport>()
  if (error instanceof ReportError) typeOf(error.report).is<FailureReport>()
}
