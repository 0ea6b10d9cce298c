/** All the bytes of a source, or undefined where there are more than `limit`. */
export async function readBytes(source: AsyncIterable<Uint8Array>, limit: number): Promise<Buffer | undefined> {
  const chunks: Uint8Array[] = []
  let size = 0
  for await (const chunk of source) {
    if ((size += chunk.length) > limit) return undefined
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}
