import { createServer } from 'node:http'
import express from 'express'
import fastify from 'fastify'
import { clientCredentials, createClient, json, when, type Client, type Report } from 'spinone'
import { expectReport, mockTransport, serve, tokenServer, type Served } from 'spinone/testing'
import { typeOf } from './expect.js'
import { problem, user, type Problem, type User } from './schemas.js'

export function mocks() {
  const transport = mockTransport({
    'GET /users/{id}': ({ params }) => ({ json: { id: Number(params.id) } }),
    'GET /flaky': [{ fault: 'ECONNRESET' }, { fault: 'EHOSTUNREACH' }, async () => ({ fault: 'cut', text: 'half' })],
  })
  createClient({ transport })
  typeOf(transport.calls[0].json).is<unknown>()
  // @ts-expect-error misspelt key
  mockTransport({ 'GET /': { stauts: 200 } })
  // @ts-expect-error no such fault
  mockTransport({ 'GET /': { fault: 'explode' } })
}

export async function servers() {
  const served: Served[] = [
    await serve(express()),
    await serve(fastify()),
    await serve(createServer()),
    await serve((request, response) => response.end(request.url), { raise: true }),
  ]
  await using app = await serve(express(), { parse: json(user), nullify: true })
  typeOf(await app.client.get('/')).is<User | null>()
  await using issuer = await tokenServer()
  clientCredentials({ ...issuer.credentials, scope: 'read' })
  return served
}

export async function expectations(client: Client, general: Report) {
  const call = () => client.get('/', { parse: [when(200, json(user)), when(404, json(problem))] })
  const found = await call()
  expectReport(found, { status: 200, headers: { etag: /^"/, age: (age) => age.length > 0 } })
  typeOf(found.body).is<User>()

  const missing = await call()
  expectReport(missing, { stage: 'transport', status: 404, body: { title: /user/ } })
  typeOf(missing.body).is<Problem | null>()

  const failed = await call()
  expectReport(failed, { ok: false, status: '5xx', attempts: (count) => count > 1 })
  typeOf(failed.message).is<string>()

  const misfit = await call()
  expectReport(misfit, { code: 'ESCHEMA' })
  typeOf(misfit.message).is<string>()

  const passed = await call()
  expectReport(passed, { ok: true, body: { id: (id) => id > 0, name: 'Ada' } })
  typeOf(passed.body).is<User>()
  expectReport(await call(), { body: (body) => body !== null && 'id' in body })

  expectReport(general, { status: [200, '3xx'], body: { any: ['thing', /x/] }, issues: [{ path: '/id' }] })
  // @ts-expect-error misspelt
  expectReport(general, { status: 200, boby: {} })
  // @ts-expect-error no such stage
  expectReport(general, { stage: 'connect' })
  // @ts-expect-error not awaited
  expectReport(call(), { status: 200 })
}
