// The one place where an error of the system is put into words.
import { RewindError } from '../../protocol';

export function explain(error: unknown): RewindError {
  if (error instanceof RewindError) return error;
  const { name, code, syscall, path = '', message } = error as NodeJS.ErrnoException;
  if (name === 'AbortError' || code === 'ECANCELED')
    return new RewindError('cancelled', 'Cancelled.', 'Nothing was changed.');
  if (syscall === undefined) {
    return new RewindError(
      'internal',
      `Rewind ran into a fault of its own: ${message}`,
      'The helper’s log has the details: "db-rewind helper status" names it.',
    );
  }
  const details = { errno: code, syscall, path };
  if (code === 'ENOSPC' || code === 'EDQUOT') {
    return new RewindError(
      'noSpace',
      `The disk that holds ${path} is full.`,
      'Your data is untouched. Free some space, for example by deleting snapshots or undo points, and try again.',
      details,
    );
  }
  if (code === 'E2BIG' && (syscall === 'depth' || syscall === 'entries')) {
    const limit = syscall === 'depth' ? '2,048 levels of directories' : '10,000,000 entries';
    return new RewindError(
      'limitExceeded',
      `${path} has more than ${limit}.`,
      'Remove what does not belong there.',
      details,
    );
  }
  if (syscall === 'FICLONE' && code !== 'EIO') {
    return new RewindError(
      'noReflink',
      `${path} cannot be reflinked (${code ?? ''}).`,
      'Use --reflink auto to copy it.',
      details,
    );
  }
  if (code === 'EXDEV' && syscall !== 'renameat2') {
    return new RewindError(
      'unsupportedSetup',
      `Something is mounted at ${path}, inside the data.`,
      'Unmount it, then try again.',
      details,
    );
  }
  const reason = message.replace(/^\w+: /, '').replace(/, \w+ '.*$/s, '');
  const hint = ['ESTALE', 'ENOENT', 'ELOOP', 'ENOTDIR'].includes(code ?? '')
    ? 'Something outside the container may be changing these files. Stop it, and try again.'
    : 'Check that disk and its permissions, then run "db-rewind doctor".';
  return new RewindError(
    'fileError',
    `${syscall} failed on ${path}: ${reason} (${code ?? ''}).`,
    hint,
    details,
  );
}
