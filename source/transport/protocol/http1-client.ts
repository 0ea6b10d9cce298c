// undici's Client on one socket. This is the only file that reaches into undici, and a test covers each such place.
import { channel, type Channel } from 'node:diagnostics_channel'
import type { Socket } from 'node:net'
import type { Client, Dispatcher } from 'undici'
import { NO_BYTES } from '../../common/bytes.js'
import { lastReading, nextTurn, now } from '../../common/clock.js'
import { connectionReset } from '../errors.js'
import libraries from '../libraries.cjs'
import { hasQueuedBytes } from './early-response.js'
import { RECHECK_AFTER, type Handler, type WireRequest } from './handler.js'
import { maxHeaderSize } from './response-head.js'

interface Parser {
  readonly statusCode: number
  readonly paused: boolean
  execute(chunk: Buffer): void
  setTimeout(delay: number, type: number): void
  onHeadersComplete(status: number, upgrade: boolean, keepAlive: boolean): number
  onMessageComplete(): number
}

type UndiciSocket = Socket & Record<symbol, unknown>

interface Http1Listener {
  /** Gives the socket. Called once, for the first request that is valid. */
  connect(): Promise<Socket>
  /** The wait that `validate` began is over. */
  onValidated(): void
  onClose(): void
}

/**
 * Only one request runs at a time. With a `pipelining` of 1, undici would wait for a `setImmediate` after each
 * response, which costs time and never comes under fake timers.
 */
const PIPELINING = 2

/** Of the user's code, a read runs only the subscribers of these channels. All other listeners bring their own scope. */
const READ_CHANNELS = ['headers', 'bodyChunkReceived', 'trailers', 'error'].map((name) =>
  channel(`undici:request:${name}`),
)
const hasSubscribers = (one: Channel): boolean => one.hasSubscribers

let undici: ReturnType<typeof libraries.undici> | undefined
/** undici's mark on a socket that has served a request. The mark makes the next request wait for a `setImmediate`. */
let kSocketUsed: symbol | undefined
/** The clients that wait for the next turn of the event loop. */
let due: Http1Client[] = []

export const loadUndici = (): NonNullable<typeof undici> => (undici ??= libraries.undici())

/** A Client that never opens a second socket. */
export function openClient(origin: string, connect: () => Promise<Socket>): Client {
  let asked = false
  return new (loadUndici().Client)(origin, {
    connect(_options, callback) {
      const socket = asked ? Promise.reject(connectionReset('the socket closed before the request')) : connect()
      asked = true
      socket.then(
        (opened) => callback(null, opened),
        (error: Error) => callback(error, null),
      )
    },
    // undici's own timeouts tick only twice a second.
    headersTimeout: 0,
    bodyTimeout: 0,
    maxHeaderSize: maxHeaderSize(),
    pipelining: PIPELINING,
  })
}

export class Http1Client {
  readonly #client: Client
  readonly #listener: Http1Listener
  #socket: UndiciSocket | undefined
  /** The handler of the request that is running. */
  #handler: Handler | undefined
  #hasPayload = false
  /** When the server's keep-alive time runs out, less undici's margin. */
  #expiresAt = Infinity
  #checkedAt = now()
  #startIdleTimer: (() => void) | undefined
  #scheduled = false
  #validating = false

  constructor(origin: string, listener: Http1Listener) {
    this.#listener = listener
    let socket: Socket
    this.#client = openClient(origin, async () => (socket = await listener.connect()))
      .on('connect', () => this.#adopt(socket as UndiciSocket))
      .on('disconnect', () => listener.onClose())
  }

  get usable(): boolean {
    return this.#socket?.destroyed === false
  }

  /** Waits until a close or stray bytes on the idle socket have been read, and closes a socket that has expired. */
  validate(): void {
    this.#validating = true
    this.#schedule()
  }

  /** No exchange holds the connection any more. */
  idle(): void {
    this.#validating = false
    this.#schedule()
  }

  /** Writes at once if the socket is open, so that the whole sending runs in the caller's async context. */
  dispatch({ path, method, headers, body }: WireRequest, handler: Handler): void {
    // Nothing is ever pipelined behind the request, and `blocking` would make the Client look for more work twice.
    const request = { path, method, headers, body, blocking: false }
    this.#handler = handler
    this.#hasPayload = body !== null
    if (this.#socket && kSocketUsed) this.#socket[kSocketUsed] = false
    this.#client.dispatch(request as Dispatcher.DispatchOptions, handler as unknown as Dispatcher.DispatchHandler)
    // A streamed payload would wait for `queueMicrotask`, which Jest fakes. This setter makes the Client go on.
    if (body !== null && !ArrayBuffer.isView(body)) this.#client.pipelining = PIPELINING
  }

  #adopt(socket: UndiciSocket): void {
    this.#socket = socket
    kSocketUsed ??= Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'kSocketUsed')
    const { kParser, kWriting } = loadUndici().symbols
    const parser = socket[kParser] as Parser
    const { execute, setTimeout: startParserTimer, onHeadersComplete, onMessageComplete } = parser
    const emit = socket.emit as (...event: unknown[]) => boolean
    const { push } = socket

    // The events of a socket would run in the async context of the call that opened the socket.
    socket.emit = (...event: unknown[]): boolean =>
      this.#handler ? this.#handler.attempt.scope.runInAsyncScope(emit, socket, ...event) : emit.apply(socket, event)

    // A chunk that undici would read at once skips the stream's queue, which costs a twentieth of a small call.
    socket.push = (chunk: Buffer | null): boolean => {
      const queued = parser.paused || socket.readableLength > 0 || socket.listenerCount('data') > 0
      if (queued || !chunk || !this.#handler || socket.destroyed) return push.call(socket, chunk)
      if (READ_CHANNELS.some(hasSubscribers)) this.#handler.attempt.scope.runInAsyncScope(execute, parser, chunk)
      else parser.execute(chunk)
      return true
    }

    // undici fails on a 100 that was not asked for, and skips a 102 (RFC 9110 section 15.2).
    parser.onHeadersComplete = (status, upgrade, keepAlive): number =>
      onHeadersComplete.call(parser, status === 100 ? 102 : status, upgrade, keepAlive)

    // undici closes the socket when a response ends before the payload has.
    let held = false
    const complete = (error?: Error | null): void => {
      if (error || socket.destroyed) return
      held = false
      socket.off('end', destroy)
      onMessageComplete.call(parser)
    }
    const destroy = (): void => void socket.destroy()
    const flush = (): void => void (socket.destroyed || socket.write(NO_BYTES, complete))
    parser.onMessageComplete = (): number => {
      if (held) return 0
      const sending = this.#hasPayload && ((socket[kWriting] && this.#handler?.uploading) || hasQueuedBytes(socket))
      if (!sending || parser.statusCode < 200 || !this.#handler?.onEarlyEnd(flush))
        return onMessageComplete.call(parser)
      held = true
      if (socket.readableEnded) destroy()
      else socket.once('end', destroy)
      return 0
    }

    // The only timeout left on is that of an idle socket. Its timer is started a turn later, if no request has come.
    let idleDelay = 0
    let idleType = 0
    this.#startIdleTimer = (): void => startParserTimer.call(parser, idleDelay, idleType)
    parser.setTimeout = (delay, type): void => {
      startParserTimer.call(parser, 0, type)
      this.#expiresAt = delay ? lastReading() + delay : Infinity
      if (!delay) return
      idleDelay = delay
      idleType = type
      this.#handler = undefined
      this.#schedule()
    }
  }

  #schedule(): void {
    if (this.#scheduled) return
    this.#scheduled = true
    if (due.push(this) === 1) nextTurn(Http1Client.#runDue)
  }

  static #runDue(this: void): void {
    const clients = due
    due = []
    // This renews the last reading for the first client, as the writing of each request does for the next.
    now()
    for (const client of clients) client.#onTurn(lastReading())
  }

  #onTurn(time: number): void {
    this.#scheduled = false
    if (!this.#validating) {
      if (this.#expiresAt !== Infinity && this.#socket?.destroyed === false) this.#startIdleTimer?.()
      return
    }
    // A close that came while the loop was blocked is read only by a later poll, and a second turn ensures a poll.
    const recheck = time - this.#checkedAt > RECHECK_AFTER
    this.#checkedAt = recheck ? Infinity : time
    if (recheck) return this.#schedule()
    // The idle timer is late after the event loop has been blocked.
    if (time >= this.#expiresAt) this.#socket?.destroy()
    this.#validating = false
    this.#listener.onValidated()
  }
}
