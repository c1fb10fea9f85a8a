import { InvalidArchive } from '../../../protocol';
import { errnoOf } from '../directory';

export const tooMany = (what: string): InvalidArchive =>
  new InvalidArchive(
    `holds more ${what} than any data directory`,
    'Check that it is the right file.',
  );

/** Explains an error that the archive's contents caused. Any other error gives undefined. */
export function asInvalidArchive(error: unknown): InvalidArchive | undefined {
  if (error instanceof InvalidArchive) return error;
  const code = errnoOf(error) ?? '';
  const { syscall, path } = error as NodeJS.ErrnoException;
  // The tree writer reports relative paths. An absolute path means that the store is at fault.
  if (path === undefined || path.startsWith('/')) return undefined;
  if (code === 'ENOTDIR' || code === 'ELOOP')
    return new InvalidArchive(`holds a path that leads through a link or a file: "${path}"`);
  if (syscall === 'link' && code === 'ENOENT')
    return new InvalidArchive(
      `holds a hard link, "${path}", to something that is not a file in it`,
    );
  if (syscall === 'depth' || syscall === 'entries') return tooMany('directories');
  if (!/^E(EXIST|ISDIR|NAMETOOLONG|FBIG|INVAL|PERM|ACCES|RANGE|2BIG|MLINK)$/.test(code))
    return undefined;
  return new InvalidArchive(
    `holds an entry that cannot be made: "${path}" (${syscall ?? ''}: ${code})`,
  );
}
