// The library's own stream decodes all that it is given at once, and a few kilobytes of bzip2 can
// stand for gigabytes. So this takes one block at a time from its decoder.
import bitIterator from 'unbzip2-stream/lib/bit_iterator.js';
import bzip2 from 'unbzip2-stream/lib/bzip2.js';
import { InvalidArchive, truncated } from '../../../protocol';
import { inPieces, type Bytes } from '../../../protocol/bytes';
import { corrupt } from '../failures';

const PIECE_BYTES = 256 << 10;
/** The decoder cannot wait for input, and no block is longer than this. */
const AHEAD_PIECES = 9;
const LEVEL_BYTES = 100_000;

/** Memory is bounded by what one block can stand for, which is 46 MB. */
export async function* decode(source: Bytes): Bytes {
  const pieces = inPieces(source, PIECE_BYTES);
  const ahead: Buffer[] = [];
  let total = 0;
  const readAhead = async (): Promise<void> => {
    while (ahead.length < AHEAD_PIECES) {
      const { value } = await pieces.next();
      if (!value) return;
      total += value.length;
      ahead.push(value);
    }
  };
  try {
    await readAhead();
    const bits = bitIterator(() => {
      const piece = ahead.shift();
      if (!piece) throw truncated();
      return piece;
    });
    // Parallel compressors write many streams, one after another.
    while (bits.bytesRead < total) {
      const work = new Int32Array(LEVEL_BYTES * explained(() => bzip2.header(bits)));
      for (let checksum: number | null = 0; checksum !== null;) {
        const output = new Output();
        const before: number = checksum;
        checksum = explained(() => bzip2.decompress(bits, output.add, work, work.length, before));
        yield* output.take();
        await readAhead();
      }
    }
  } finally {
    await pieces.return();
  }
}

class Output {
  private readonly full: Buffer[] = [];
  private piece = Buffer.allocUnsafe(PIECE_BYTES);
  private filled = 0;

  readonly add = (byte: number): void => {
    this.piece[this.filled++] = byte;
    if (this.filled < PIECE_BYTES) return;
    this.full.push(this.piece);
    this.piece = Buffer.allocUnsafe(PIECE_BYTES);
    this.filled = 0;
  };

  *take(): Generator<Buffer> {
    for (let piece; (piece = this.full.shift());) yield piece;
    yield this.piece.subarray(0, this.filled);
  }
}

function explained<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof InvalidArchive ? error : corrupt('bzip2');
  }
}
