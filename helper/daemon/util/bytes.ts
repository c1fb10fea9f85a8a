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
