// What a file is, by its first bytes. Its name says nothing.
import { decompress, type Bytes } from './compression';
import { Refusal } from './format';

const HEAD_BYTES = 4096;
const WHAT_FITS = 'Rewind imports its own archives, and a .tar or .tar.gz of a data directory.';

export const loadDump = (tool: string): string =>
  `Load it with ${tool}, then take a snapshot. ${WHAT_FITS}`;
const unpackWith = (tool: string): string => `Decompress it with ${tool}, and import the tar.`;

const OTHERS: [magic: string, what: string, hint: string][] = [
  ['PGDMP', 'a SQL dump in pg_dump’s custom format', loadDump('pg_restore')],
  ['\x6d\xe2\x99\x81', 'a mongodump archive', loadDump('mongorestore')],
  ['REDIS0', 'a single Redis dump', 'Put it in a tar as dump.rdb, and import that.'],
  ['SQLite format 3', 'a single SQLite database', 'Put it in a tar, and import that.'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd', unpackWith('unzstd')],
  ['\xfd7zXZ', 'compressed with xz', unpackWith('unxz')],
  ['BZh', 'compressed with bzip2', unpackWith('bunzip2')],
  ['PK\x03\x04', 'a zip file', WHAT_FITS],
];

const SQL =
  /^\s*(--|\/\*|\\(connect|restrict)\b|(CREATE|INSERT|DROP|ALTER|SET|BEGIN|START|USE|COPY|PRAGMA|SELECT|LOCK)\b)/im;

/** The tar in `source`, with gzip taken off. Anything else is refused for what it is. */
export async function tarIn(source: Bytes): Promise<Bytes> {
  const outer = await peek(source);
  const compressed = outer.head.startsWith('\x1f\x8b');
  const { head, whole } = compressed ? await peek(decompress(outer.whole)) : outer;
  if (head.startsWith('ustar', 257)) return whole;
  const [, what, hint] = OTHERS.find(([magic]) => head.startsWith(magic)) ?? [];
  if (what) throw new Refusal(`is ${what}`, hint);
  if (!head.includes('\0') && SQL.test(head.replace(/^\xef\xbb\xbf/, '')))
    throw new Refusal('is a SQL dump, not an archive of files', loadDump('psql or mysql'));
  throw new Refusal(/^\0*$/.test(head) ? 'is empty' : 'is not a tar archive', WHAT_FITS);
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
