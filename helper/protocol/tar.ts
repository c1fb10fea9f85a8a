import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { extract, type Header } from 'tar-stream';
import type { Bytes } from './bytes';
import { InvalidArchive, truncated } from './invalid-archive';

const BLOCK_BYTES = 512;
/** Padding and headers use no disk, so without this limit an endless stream would never fail. */
const MOST_BYTES_BETWEEN_MEMBERS = 64 << 20;

export const padded = (bytes: number): number => Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES;

/** The members of a tar that is not trusted, in order. Data that is not read is skipped. */
export async function* readTar(
  tar: Bytes,
  filenameEncoding: BufferEncoding = 'utf8',
): AsyncGenerator<{ header: Header; data: Bytes }, void> {
  const options = { filenameEncoding, highWaterMark: 1 << 20 };
  const parser = extract(options);
  let [total, needed] = [0, 0];
  /** An error from the source, which the parser would report as its own. */
  let upstream: Error | undefined;
  async function* counted(): AsyncGenerator<Buffer> {
    try {
      for await (const bytes of tar) {
        total += bytes.length;
        if (total - needed > MOST_BYTES_BETWEEN_MEMBERS)
          throw new InvalidArchive('is corrupt: it has more padding than any tar');
        yield bytes;
      }
    } catch (error) {
      throw (upstream = error as Error);
    }
  }
  async function* withArchiveErrors<T>(source: AsyncIterable<T>): AsyncGenerator<T> {
    try {
      yield* source;
    } catch (error) {
      if (upstream) throw upstream;
      if ((error as Error).message === 'Unexpected end of data') throw truncated();
      throw new InvalidArchive('is corrupt: a tar header is not valid');
    }
  }
  const source = Readable.from(counted(), { highWaterMark: 1 });
  pipeline(source, parser as unknown as NodeJS.WritableStream).catch(() => undefined);
  try {
    for await (const entry of withArchiveErrors(parser)) {
      const { header, offset } = entry;
      // `offset` is that of the member's own header.
      needed = offset + BLOCK_BYTES + (header.type === 'directory' ? 0 : padded(header.size));
      yield { header, data: withArchiveErrors(entry as Bytes) };
      entry.resume();
    }
    if (upstream) throw upstream;
    // The parser does not notice that a file was cut between two members. Two blocks end a tar.
    if (total < needed + 2 * BLOCK_BYTES) throw truncated();
  } finally {
    parser.destroy();
  }
}
