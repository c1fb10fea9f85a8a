// What an archive may not bring in unless the user vouches for it.
import { constants } from 'node:fs';
import { posix } from 'node:path';
import type { ByteString, TreeEntry } from '../../../../native';
import { InvalidArchive } from '../../../protocol';
import { isWithin } from '../../util/paths';
import { asText } from './member';

const { S_IFMT, S_IFLNK, S_IFREG } = constants;
const [SETUID, SETGID] = [0o4000, 0o2000];

export const isSymlink = ({ mode }: TreeEntry): boolean => (mode & S_IFMT) === S_IFLNK;

/** MySQL's images leave such a link to the server's socket, and make it again at each start. */
export const isSocketLink = ({ link }: TreeEntry): boolean =>
  link.startsWith('/') && link.endsWith('.sock');

/** Whether a link at `path` leaves all of `roots`. Both are as the container sees them. */
export function leadsOutside(path: string, link: ByteString, roots: string[]): boolean {
  const names = link.split('/').filter((name) => name !== '' && name !== '.');
  // After a name that may itself be a link, ".." could lead anywhere.
  if (names.some((name, at) => name === '..' && at > 0 && names[at - 1] !== '..')) return true;
  const target = posix.resolve(posix.dirname(path), asText(link));
  return !roots.some((root) => isWithin(target, root));
}

export const outsideLink = ({ path, link }: Pick<TreeEntry, 'path' | 'link'>): InvalidArchive =>
  new InvalidArchive(
    `holds a link that leads outside the data: "${asText(path)}" to "${asText(link)}"`,
    'If you trust the archive and the link is meant, import it with --trust.',
  );

/** A path below the archive's top, which is ".". A leading slash is dropped, as tar drops it. */
export function confined(path: ByteString): ByteString {
  const names = path.split('/').filter((name) => name !== '' && name !== '.');
  if (!names.includes('..')) return names.join('/') || '.';
  throw new InvalidArchive(
    `holds a path that leads outside it: "${asText(path)}"`,
    'Make the archive from inside the data directory: tar -czf data.tar.gz -C <directory> .',
  );
}

/** Removes setuid-root bits and security attributes. Gives true if the entry had any. */
export function stripPrivileges(entry: TreeEntry): boolean {
  const { mode, uid, gid, attributes } = entry;
  if ((mode & S_IFMT) === S_IFREG) entry.mode &= ~((uid ? 0 : SETUID) | (gid ? 0 : SETGID));
  // An SELinux label from another machine means nothing here, so dropping it needs no warning.
  const unlabelled = attributes.filter(({ name }) => name !== 'security.selinux');
  entry.attributes = unlabelled.filter(({ name }) => !/^(security|trusted)\./.test(name));
  return entry.mode !== mode || entry.attributes.length !== unlabelled.length;
}
