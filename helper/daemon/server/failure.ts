// The one place where an error of the system is put into words.
import { RewindError, type ErrorCode } from '../../protocol';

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
  const failure = (kind: ErrorCode, cause: string, hint: string): RewindError =>
    new RewindError(kind, cause, hint, { errno: code, syscall, path });
  if (code === 'ENOSPC' || code === 'EDQUOT') {
    const hint =
      'Your data is untouched. Free some space, for example by deleting snapshots or undo points, and try again.';
    return failure('noSpace', `The disk that holds ${path} is full.`, hint);
  }
  if (code === 'E2BIG' && (syscall === 'depth' || syscall === 'entries')) {
    const limit = syscall === 'depth' ? '2,048 levels of directories' : '10,000,000 entries';
    const cause = `${path} has more than ${limit}.`;
    return failure('limitExceeded', cause, 'Remove what does not belong there.');
  }
  if (syscall === 'FICLONE' && code !== 'EIO') {
    const cause = `${path} cannot be reflinked (${code ?? ''}).`;
    return failure('noReflink', cause, 'Use --reflink auto to copy it.');
  }
  if (code === 'EXDEV' && syscall !== 'renameat2') {
    const cause = `Something is mounted at ${path}, inside the data.`;
    return failure('unsupportedSetup', cause, 'Unmount it, then try again.');
  }
  const reason = message.replace(/^\w+: /, '').replace(/, \w+ '.*$/s, '');
  const hint = ['ESTALE', 'ENOENT', 'ELOOP', 'ENOTDIR'].includes(code ?? '')
    ? 'Something outside the container may be changing these files. Stop it, and try again.'
    : 'Check that disk and its permissions, then run "db-rewind doctor".';
  return failure('fileError', `${syscall} failed on ${path}: ${reason} (${code ?? ''}).`, hint);
}
