// Tells what an uploaded file is by its first bytes. Its name is never trusted to say.
import { InvalidArchive } from '../../../protocol';
import { peek, type Bytes } from '../../../protocol/bytes';
import type { DumpFormat, SingleFileFormat } from '../../engines/engine';
import { ENGINES, knowsEngine } from '../../engines/registry';
import { Archive } from '../../store/archive/unpack';

const HEAD_BYTES = 4096;
const WHAT_FITS =
  'Rewind imports its own archives, a tar of a data directory, a Redis dump and a SQLite database.';

const unpackWith = (tool: string): string => `Decompress it with ${tool}, and import the tar.`;

const CONTAINER_FORMATS: [magic: string, what: string, hint: string][] = [
  // Root decompresses nothing. The client takes off one layer of the first four.
  ['\x1f\x8b', 'compressed with gzip', unpackWith('gunzip')],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd', unpackWith('unzstd')],
  ['\xfd7zXZ', 'compressed with xz', unpackWith('unxz')],
  ['BZh', 'compressed with bzip2', unpackWith('bunzip2')],
  ['\x04\x22\x4d\x18', 'compressed with lz4', unpackWith('unlz4')],
  ['PK\x03\x04', 'a zip file', `Unpack it, and import a tar of the data. ${WHAT_FITS}`],
  ['7z\xbc\xaf', 'a 7-Zip file', `Unpack it, and import a tar of the data. ${WHAT_FITS}`],
  ['age-encryption.org', 'encrypted with age', 'Decrypt it, and import the result.'],
];

const SINGLE_FILE_FORMATS = ENGINES.flatMap(({ importing }) => importing.singleFile ?? []);
const DUMP_FORMATS = ENGINES.flatMap(({ importing }) => importing.dumpFormats ?? []);
const SQL_DUMP: DumpFormat = {
  description: 'a SQL dump, not an archive of files',
  loader: ENGINES.flatMap(({ importing }) => importing.sqlClient ?? []).join(' or '),
};
const SQL =
  /^\s*(--|\/\*|\\(connect|restrict)\b|(CREATE|INSERT|DROP|ALTER|SET|BEGIN|START|USE|COPY|PRAGMA|SELECT|LOCK)\b)/im;

/** A database that is all in one file, with no tar around it. */
export interface SingleFile {
  format: SingleFileFormat;
  head: string;
  whole: Bytes;
}

/** Opens a tar or a single file of data. Anything else is refused, with what to do instead. */
export async function identify(source: Bytes): Promise<Archive | SingleFile> {
  const { head, whole } = await peek(source, HEAD_BYTES);
  const format = SINGLE_FILE_FORMATS.find(({ magic }) => magic.test(head));
  if (format) return { format, head, whole };
  if (!head.startsWith('ustar', 257)) throw refusalOf(head);
  const archive = await Archive.open(whole, knowsEngine);
  const dump = DUMP_FORMATS.find(({ firstMember: name }) => name && name === archive.firstMember);
  if (!dump) return archive;
  await archive[Symbol.asyncDispose]();
  throw refuseDump(dump);
}

function refusalOf(head: string): InvalidArchive {
  const [, what, hint] = CONTAINER_FORMATS.find(([magic]) => head.startsWith(magic)) ?? [];
  if (what) return new InvalidArchive(`is ${what}`, hint);
  const dump = DUMP_FORMATS.find(({ magic }) => magic !== undefined && head.startsWith(magic));
  const isSql = !head.includes('\0') && SQL.test(head.replace(/^\xef\xbb\xbf/, ''));
  if (dump ?? isSql) return refuseDump(dump ?? SQL_DUMP);
  return new InvalidArchive(/^\0*$/.test(head) ? 'is empty' : 'is not a tar archive', WHAT_FITS);
}

function refuseDump({ description, loader }: DumpFormat): InvalidArchive {
  const hint = `Load it with ${loader}, then take a snapshot. ${WHAT_FITS}`;
  return new InvalidArchive(`is ${description}`, hint);
}
