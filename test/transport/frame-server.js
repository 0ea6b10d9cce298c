import net from 'node:net'

/** A server of raw HTTP/2 frames (RFC 9113 section 4.1). `handler(frames, number)` is called for each request. */
export function frameServer(handler) {
  let number = 0
  return net.createServer((socket) => {
    const write = (type, flags, stream, payload = []) => {
      const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, stream])
      head.writeUIntBE(payload.length, 0, 3)
      socket.write(Buffer.concat([head, Buffer.from(payload)]))
    }
    write(4, 0, 0)
    let held = Buffer.alloc(0)
    let at = 24
    socket.on('data', (chunk) => {
      for (held = Buffer.concat([held, chunk]); at + 9 <= held.length; at += 9 + held.readUIntBE(at, 3)) {
        if (held[at + 3] !== 1) continue
        const stream = held[at + 8]
        const frames = {
          head: () => write(1, 4, stream, [0x88]),
          data: (text, last) => write(0, last ? 1 : 0, stream, text),
          reset: (code) => write(3, 0, stream, [0, 0, 0, code]),
          goAway: (last, code = 0) => write(7, 0, 0, [0, 0, 0, last, 0, 0, 0, code]),
          socket,
        }
        handler(frames, ++number)
      }
    })
  })
}
