import { InvalidArchive, RewindError } from '../../protocol';

/** `program` reads files that the library cannot, such as those that need gigabytes of memory. */
export const corrupt = (program: string): InvalidArchive =>
  new InvalidArchive(
    'is corrupt, or compressed with unusual settings: it cannot be decompressed',
    `If "${program} --test" finds no fault in it, pipe "${program} -dc" into an import of "-".`,
  );

/** Words a failure to read or write `path`. Any other error is given back as it is. */
export function worded(error: unknown, action: 'read' | 'write', path: string): unknown {
  if (error instanceof InvalidArchive)
    return new RewindError('invalidArchive', `${path} ${error.message}.`, error.hint);
  const { code, syscall, message, path: named } = error as NodeJS.ErrnoException;
  if (syscall === undefined) return error;
  // An import may read several files, and an export writes under a temporary name.
  const shown = action === 'read' ? (named ?? path) : path;
  const reason =
    code === 'EPIPE' ? 'its reader has gone' : (/^\w+: ([^,]+)/.exec(message)?.[1] ?? message);
  const isFull = code === 'ENOSPC' || code === 'EDQUOT';
  return new RewindError(
    isFull ? 'noSpace' : 'fileError',
    `Cannot ${action} ${shown}: ${reason}.`,
    isFull
      ? 'Free some space there, or choose another disk.'
      : code === 'EPIPE'
        ? 'See what the other end of the pipe said.'
        : `Name a file that you can ${action}.`,
    { errno: code, syscall, path: shown },
  );
}
