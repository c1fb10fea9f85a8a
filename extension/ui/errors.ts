// The one place where a failure is put before the user, with the action that mends it.
import { CancellationError, commands, window, type LogOutputChannel } from 'vscode';
import { RewindError, type ErrorCode } from '../../helper/protocol';
import { notify, type Action } from './notify';
import { lines } from './text';

const command = (title: string, id: string, ...args: unknown[]): Action => ({
  title,
  run: () => commands.executeCommand(id, ...args),
});

const DOCTOR = command('Run Doctor', 'rewind.doctor');
const LOG = command('Show Log', 'rewind.showLog');
const REFRESH = command('Refresh', 'rewind.refresh');
const SETTINGS = command(
  'Open Settings',
  'workbench.action.openSettings',
  '@ext:db-rewind.db-rewind',
);
const DELETE = command('Delete Snapshots…', 'rewind.delete');
const RESTORE = command('Choose a Snapshot…', 'rewind.restore');
const SNAPSHOT = command('Take a Snapshot…', 'rewind.snapshot');
export const VIEW = command('Show Databases', 'rewind.databases.focus');

const REMEDIES: Record<ErrorCode, (Action | 'retry')[]> = {
  ambiguousTarget: [VIEW],
  busy: ['retry'],
  cancelled: [],
  commandFailed: [],
  containerChanged: ['retry'],
  containerNotFound: [REFRESH],
  damagedSnapshot: [RESTORE, DELETE],
  databaseFailed: [LOG],
  databaseNotReady: ['retry', LOG],
  dockerFailed: ['retry', DOCTOR],
  dockerUnavailable: ['retry', DOCTOR],
  elevationCancelled: ['retry'],
  elevationNeeded: ['retry'],
  elevationUnavailable: [SETTINGS],
  fileError: [DOCTOR, LOG],
  forkNotFound: [],
  helperDied: [VIEW, 'retry'],
  helperFailed: ['retry', DOCTOR],
  helperNotRunning: ['retry'],
  incompatible: [RESTORE],
  internal: [LOG],
  invalidArchive: ['retry'],
  invalidRequest: [LOG],
  limitExceeded: [LOG],
  nameTaken: ['retry'],
  newerFormat: [command('Check for Updates', 'workbench.extensions.action.checkForUpdates')],
  noData: [DOCTOR],
  noNewPrivileges: ['retry', SETTINGS],
  noReflink: [DOCTOR],
  noSpace: [DELETE, DOCTOR],
  notSudoer: [SETTINGS],
  nothingToUndo: [VIEW],
  snapshotNotFound: [RESTORE, SNAPSHOT],
  unsafe: [DOCTOR],
  unsupportedSetup: [DOCTOR],
  wouldLoseData: [LOG],
  wrongPassword: ['retry'],
};

export function asRewindError(error: unknown): RewindError {
  if (error instanceof RewindError) return error;
  const message = error instanceof Error ? error.message : String(error);
  return new RewindError('internal', message, 'The log has the details.');
}

/** The cause, the way out, and the end of the database's log where there is one. */
export const describeError = ({ message, hint, details }: RewindError): string =>
  lines(...[message, hint, details.log].flatMap((part) => part?.trimEnd().split(/\r?\n/) ?? []));

/** Runs something that the user asked for. Nothing that it throws goes unexplained. */
export async function reportingErrors(
  log: LogOutputChannel,
  work: () => Promise<void> | void,
  retry = work,
): Promise<void> {
  try {
    await work();
  } catch (thrown) {
    // The user has closed a picker.
    if (thrown instanceof CancellationError) return;
    const error = asRewindError(thrown);
    if (error.code === 'cancelled') {
      window.setStatusBarMessage('Rewind: cancelled. Nothing was changed.', 5000);
      return;
    }
    log.error(error !== thrown && thrown instanceof Error ? thrown : describeError(error));
    const again = { title: 'Try Again', run: () => reportingErrors(log, retry) };
    notify(
      error.code === 'elevationCancelled' ? 'warning' : 'error',
      `${error.message} ${error.hint}`.replace(/\s*\n\s*/g, ' '),
      ...REMEDIES[error.code]
        .filter((remedy) => remedy !== RESTORE || !error.details.isEmpty)
        .map((remedy) => (remedy === 'retry' ? again : remedy)),
    );
  }
}
