import { isAnyArrayBuffer } from 'node:util/types'
import { kindOf } from './checks.js'

export function toBuffer(chunk: unknown): Buffer {
  if (Buffer.isBuffer(chunk)) return chunk
  if (typeof chunk === 'string') return Buffer.from(chunk)
  if (ArrayBuffer.isView(chunk)) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength)
  if (isAnyArrayBuffer(chunk)) return Buffer.from(chunk)
  throw new TypeError(`a chunk must be bytes or a string, not ${kindOf(chunk)}`)
}

/** A copy with memory of its own. A copy from Buffer's pool would hold 8 KiB, and show other bytes through `buffer`. */
export function copyOf(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length)
  bytes.copy(copy)
  return copy
}

/** Copies bytes that may lie in Buffer's pool. A user who hands them to a worker or a byte stream would detach it. */
export const unpooled = (bytes: Buffer): Buffer =>
  bytes.length < Buffer.poolSize / 2 && bytes.length < bytes.buffer.byteLength ? copyOf(bytes) : bytes

export const NO_BYTES = Buffer.alloc(0)
