// What a file is, by its first bytes. Its name says nothing.
import type { Bytes } from '../../util/bytes';
import { decompress } from './compression';
import { InvalidArchive } from './invalid';

const HEAD_BYTES = 4096;
export const WHAT_FITS =
  'Rewind imports its own archives, and a .tar or .tar.gz of a data directory.';

const unpackWith = (tool: string): string => `Decompress it with ${tool}, and import the tar.`;

const OTHERS: [magic: string, what: string, hint: string][] = [
  ['\x28\xb5\x2f\xfd', 'compressed with zstd', unpackWith('unzstd')],
  ['\xfd7zXZ', 'compressed with xz', unpackWith('unxz')],
  ['BZh', 'compressed with bzip2', unpackWith('bunzip2')],
  ['PK\x03\x04', 'a zip file', WHAT_FITS],
];

/** The tar in `source`, with gzip taken off. Anything else is refused for what it is. */
export async function tarIn(
  source: Bytes,
  dumpByHead: (head: string) => InvalidArchive | undefined,
): Promise<Bytes> {
  const outer = await peek(source);
  const compressed = outer.head.startsWith('\x1f\x8b');
  const { head, whole } = compressed ? await peek(decompress(outer.whole)) : outer;
  if (head.startsWith('ustar', 257)) return whole;
  const [, what, hint] = OTHERS.find(([magic]) => head.startsWith(magic)) ?? [];
  if (what) throw new InvalidArchive(`is ${what}`, hint);
  const dump = dumpByHead(head);
  if (dump) throw dump;
  throw new InvalidArchive(/^\0*$/.test(head) ? 'is empty' : 'is not a tar archive', WHAT_FITS);
}

async function peek(source: Bytes): Promise<{ head: string; whole: Bytes }> {
  const iterator = source[Symbol.asyncIterator]();
  const seen: Buffer[] = [];
  let bytes = 0;
  while (bytes < HEAD_BYTES) {
    const next = await iterator.next();
    if (next.done) break;
    seen.push(next.value);
    bytes += next.value.length;
  }
  async function* whole(): AsyncGenerator<Buffer> {
    yield* seen.splice(0);
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  const head = Buffer.concat(seen, Math.min(bytes, HEAD_BYTES)).toString('latin1');
  return { head, whole: whole() };
}
