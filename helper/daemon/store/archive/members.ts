// The members of a tar that is not trusted, in order.
import type { Header } from 'tar-stream';
import { InvalidArchive } from '../../../protocol';
import type { Bytes } from '../../../protocol/bytes';
import { readTar } from '../../../protocol/tar';
import type { TarMember } from './member';
import { oldSparseFormat } from './sparse';

export interface IncomingMember {
  member: TarMember;
  /** It must be read to its end before the next member is asked for. */
  data: Bytes | Buffer[];
  /** A device's `member` has the type of a FIFO, and must not be created. */
  isDevice: boolean;
}

export async function* readMembers(tar: Bytes): AsyncGenerator<IncomingMember, void> {
  for await (const { header, data } of readTar(tar, 'latin1')) {
    const member = toTarMember(header);
    yield { member, data: member.size > 0 ? data : [], isDevice: isDevice(header.type) };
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
