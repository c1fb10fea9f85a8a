import { ZSTDDecoder } from 'zstddec/stream';
import { truncated } from '../../../protocol';
import { inPieces, type Bytes } from '../../../protocol/bytes';
import { corrupt } from '../failures';

const PIECE_BYTES = 128 << 10;
/** The library reports bad data only by making no progress. A skippable frame is one such step. */
const MOST_IDLE_STEPS = 64;

/** Memory is bounded by the library's largest window, which is 128 MiB. */
export async function* decode(source: Bytes): Bytes {
  const decoder = new ZSTDDecoder();
  await decoder.init();
  const pieces = inPieces(source, PIECE_BYTES);
  // The library cannot wait for input. It takes at most one piece in a step, so one is kept ready.
  let ready: Buffer | undefined;
  let idle = 0;
  function* input(): Generator<Buffer> {
    for (let piece = ready; piece; piece = ready) {
      [ready, idle] = [undefined, 0];
      yield piece;
    }
  }
  const output = decoder.decodeStreaming(input());
  try {
    for (;;) {
      ready ??= (await pieces.next()).value ?? undefined;
      const bytes = step(output);
      if (!bytes) return;
      idle = bytes.length > 0 ? 0 : idle + 1;
      if (idle > MOST_IDLE_STEPS) throw corrupt('zstd');
      yield Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    }
  } finally {
    await pieces.return();
  }
}

function step(output: Generator<Uint8Array>): Uint8Array | undefined {
  try {
    const next = output.next();
    return next.done ? undefined : next.value;
  } catch (error) {
    throw /^Incomplete/.test((error as Error).message) ? truncated() : corrupt('zstd');
  }
}
