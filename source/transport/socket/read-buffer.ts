import type { OnReadOpts, Socket } from 'node:net'

const SIZE = 64 * 1024
/** The letters HTTP, with which a response begins. */
const HTTP = 0x48545450
/** Bun and Deno have sockets of their own, and back-pressure would depend on how they imitate the option. */
const supported = !process.versions.bun && !('Deno' in globalThis)
let shared: Buffer | undefined

/**
 * The `onread` option that makes a socket read into the one buffer of all sockets. Otherwise Node allocates 64 KiB for
 * each read, however little arrives. The socket stays a stream, and gives a copy of what was read.
 * Whatever hands a body's bytes to a user takes them out of Buffer's pool first.
 */
export function sharedReads(socket: () => Socket): OnReadOpts | undefined {
  if (!supported) return undefined
  const buffer = (shared ??= Buffer.allocUnsafeSlow(SIZE))
  return {
    buffer,
    callback(length): boolean {
      // A chunk from Buffer's pool is cheap, and holds 8 KiB. A stream that is left unread must not gather many.
      const chunk = buffer.readUInt32BE(0) === HTTP ? Buffer.allocUnsafe(length) : Buffer.allocUnsafeSlow(length)
      buffer.copy(chunk, 0, 0, length)
      return socket().push(chunk)
    },
  }
}
