export type ErrorCode =
  | 'ambiguousTarget'
  | 'busy'
  | 'cancelled'
  | 'commandFailed'
  | 'containerChanged'
  | 'containerNotFound'
  | 'damagedSnapshot'
  | 'databaseFailed'
  | 'databaseNotReady'
  | 'dockerFailed'
  | 'dockerUnavailable'
  | 'elevationCancelled'
  | 'elevationNeeded'
  | 'elevationUnavailable'
  | 'fileError'
  | 'forkNotFound'
  | 'helperDied'
  | 'helperFailed'
  | 'helperNotRunning'
  | 'incompatible'
  | 'internal'
  | 'invalidArchive'
  | 'invalidRequest'
  | 'limitExceeded'
  | 'nameTaken'
  | 'newerFormat'
  | 'noData'
  | 'noNewPrivileges'
  | 'noReflink'
  | 'noSpace'
  | 'notSudoer'
  | 'nothingToUndo'
  | 'snapshotNotFound'
  | 'unsafe'
  | 'unsupportedSetup'
  | 'wouldLoseData'
  | 'wrongPassword';

/** Something that a name could mean. `ref` names it without doubt. */
export interface Candidate {
  ref: string;
  project?: string;
  /** The Compose project's folder, for the client to compare with its own. */
  folder?: string;
  /** Only its snapshots are left. */
  removed?: true;
}

export interface ErrorDetails {
  candidates?: Candidate[];
  /** With candidates for a service: every Compose project that has containers. */
  projects?: string[];
  /** The project whose snapshot this is a part of. */
  project?: string;
  /** There is no snapshot at all to choose in its place. */
  isEmpty?: true;
  /** The archives in an archive that holds no data itself. */
  archives?: string[];
  /** The end of the database's log. */
  log?: string;
  errno?: string;
  syscall?: string;
  path?: string;
  neededBytes?: number;
  freeBytes?: number;
}

/** The `data` of every JSON-RPC error that Rewind raises. */
export interface ErrorData extends ErrorDetails {
  code: ErrorCode;
  hint: string;
}

/** `message` names the cause and `hint` the way out. */
export class RewindError extends Error {
  override readonly name = 'RewindError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly hint: string,
    readonly details: ErrorDetails = {},
  ) {
    super(message);
  }
}

export const hasCode = (error: unknown, ...codes: ErrorCode[]): error is RewindError =>
  error instanceof RewindError && codes.includes(error.code);

export const cancelled = (hint = 'Nothing was changed.'): RewindError =>
  new RewindError('cancelled', 'Cancelled.', hint);

/** An error as plain data, for `--json` and for another thread or process. */
export type PlainError = ErrorData & { message: string };

export function toPlainError(error: unknown): PlainError {
  if (!(error instanceof RewindError))
    return { code: 'internal', message: String(error), hint: 'Try again.' };
  return { code: error.code, message: error.message, hint: error.hint, ...error.details };
}

export const fromPlainError = ({ code, message, hint, ...details }: PlainError): RewindError =>
  new RewindError(code, message, hint, details);
