import { XzReadableStream } from 'xz-decompress';
import { truncated } from '../../../protocol';
import { inPieces, type Bytes } from '../../../protocol/bytes';
import { corrupt } from '../failures';

const PIECE_BYTES = 256 << 10;
/** XZ_BUF_ERROR: the decoder needs input that is not coming. */
const STARVED = /error code 8$/;

/** Memory is bounded by the library's largest dictionary, which is the 64 MiB of `xz -9`. */
export async function* decode(source: Bytes): Bytes {
  let upstream: Error | undefined;
  async function* pieces(): Bytes {
    try {
      yield* inPieces(source, PIECE_BYTES);
    } catch (error) {
      throw (upstream = error as Error);
    }
  }
  try {
    for await (const bytes of new XzReadableStream(ReadableStream.from(pieces())))
      yield Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  } catch (error) {
    throw upstream ?? (STARVED.test((error as Error).message) ? truncated() : corrupt('xz'));
  }
}
