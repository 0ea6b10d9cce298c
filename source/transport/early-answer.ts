import type { Socket } from 'node:net'

type Done = (error?: Error | null) => void

/** For each socket that is listened to: whether a write was told of a reset, which the reads then are not. */
const resets = new WeakMap<Socket, boolean>()

/**
 * A server that answers an upload early and closes makes the next write fail, and Node would destroy the socket with
 * the answer still unread. This leaves such a write unfinished, so that the reading side ends the exchange: with the
 * answer, or with the close.
 */
export function hearEarlyAnswer(socket: Socket): void {
  if (resets.has(socket)) return
  resets.set(socket, false)
  const unlessClosed =
    (done: Done): Done =>
    (error) => {
      const code = (error as NodeJS.ErrnoException | null | undefined)?.code
      if (code === 'ECONNRESET') resets.set(socket, true)
      else if (code !== 'EPIPE') done(error)
    }
  const write = socket._write.bind(socket)
  const writeMany = socket._writev?.bind(socket)
  socket._write = (chunk, encoding, done): void => write(chunk, encoding, unlessClosed(done))
  if (writeMany) socket._writev = (chunks, done): void => writeMany(chunks, unlessClosed(done))
}

export const wasReset = (socket: Socket): boolean => Boolean(socket.errored) || resets.get(socket) === true
