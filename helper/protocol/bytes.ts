// Streams of bytes, as both ends of a transfer handle them.

export type Bytes = AsyncIterable<Buffer>;

/** The same bytes in pieces of `size`, the last one excepted. */
export async function* inPieces(source: Bytes, size: number): AsyncGenerator<Buffer, void> {
  let piece = Buffer.allocUnsafe(size);
  let filled = 0;
  for await (const bytes of source) {
    for (let at = 0; at < bytes.length;) {
      const copied = bytes.copy(piece, filled, at);
      at += copied;
      if ((filled += copied) < size) continue;
      yield piece;
      [piece, filled] = [Buffer.allocUnsafe(size), 0];
    }
  }
  if (filled > 0) yield piece.subarray(0, filled);
}

/** The first `size` bytes in Latin-1, and the stream as if nobody had looked. */
export async function peek(source: Bytes, size: number): Promise<{ head: string; whole: Bytes }> {
  const iterator = source[Symbol.asyncIterator]();
  const seen: Buffer[] = [];
  let bytes = 0;
  while (bytes < size) {
    const next = await iterator.next();
    if (next.done) break;
    seen.push(next.value);
    bytes += next.value.length;
  }
  async function* whole(): AsyncGenerator<Buffer> {
    try {
      yield* seen.splice(0);
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  const head = Buffer.concat(seen, Math.min(bytes, size)).toString('latin1');
  return { head, whole: whole() };
}

export const xor = (data: Buffer, key: Buffer): Buffer =>
  Buffer.from(data.map((byte, index) => byte ^ (key[index % key.length] ?? 0)));
