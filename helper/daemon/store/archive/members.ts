// The members of a tar that is not trusted, in order.
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { extract, type Header } from 'tar-stream';
import type { Bytes } from '../../../protocol/bytes';
import { InvalidArchive, truncated } from './invalid';
import type { TarMember } from './member';
import { oldSparseFormat, padded } from './sparse';

const END_MARKER_BYTES = 1024;
/** Padding and headers use no disk, so without this limit an endless stream would never fail. */
const MOST_BYTES_BETWEEN_MEMBERS = 64 << 20;

export interface IncomingMember {
  member: TarMember;
  /** It must be read to its end before the next member is asked for. */
  data: Bytes | Buffer[];
  /** A device's `member` has the type of a FIFO, and must not be created. */
  isDevice: boolean;
}

export async function* readMembers(tar: Bytes): AsyncGenerator<IncomingMember, void> {
  const options = { filenameEncoding: 'latin1', highWaterMark: 1 << 20 };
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
      const member = toTarMember(entry.header);
      // `offset` is that of the member's own header.
      needed = entry.offset + 512 + padded(member.size);
      const data = member.size > 0 ? withArchiveErrors(entry as Bytes) : [];
      yield { member, data, isDevice: isDevice(entry.header.type) };
    }
    if (upstream) throw upstream;
    // The parser does not notice that a file was cut between two members.
    if (total < needed + END_MARKER_BYTES) throw truncated();
  } finally {
    parser.destroy();
  }
}

const isDevice = (type: Header['type']): type is `${'block' | 'character'}-device` =>
  type === 'block-device' || type === 'character-device';

function toTarMember(header: Header): TarMember {
  const { name, mode, uid, gid, mtime } = header;
  const type = header.type as Header['type'] | null;
  if (type === null) throw oldSparseFormat();
  const isFile = type === 'file' || type === 'contiguous-file';
  const size = type === 'directory' ? 0 : header.size;
  if (!Number.isSafeInteger(size) || (size > 0 && !isFile))
    throw new InvalidArchive('is corrupt: a tar header is not valid');
  const linkname = (header.linkname as string | null) ?? '';
  const pax = (header.pax ?? {}) as TarMember['pax'];
  const kind = isFile ? 'file' : isDevice(type) ? 'fifo' : type;
  return { type: kind, name, linkname, mode, uid, gid, size, mtime, pax };
}
