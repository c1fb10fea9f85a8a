// The package's Node API, for test set-up code.
import { selectorOf, type Database } from '../client/forks/parents';
import { printable } from '../client/format/values';
import { currentBranch } from '../client/git';
import { dryRunRestore } from '../client/preview';
import { wantsStandby } from '../client/standby';
import {
  hasCode,
  PRESERVED,
  type Params,
  type RestorePreview,
  type RestoreResult,
  type SnapshotInfo,
  type SnapshotResult,
} from '../protocol';
import { request, type Options } from './session';
import { asTests } from './test-run';

export type { Database } from '../client/forks/parents';
export type { PrepareResult } from '../client/forks/prepare';
export { fork, prepare, type Fork, type ForkOptions, type PrepareOptions } from './fork';
export type { Options } from './session';
export { RewindError } from '../protocol';
export type {
  ErrorCode,
  Progress,
  ResetResult,
  RestorePreview,
  RestoreResult,
  SnapshotInfo,
  SnapshotResult,
} from '../protocol';

export interface SnapshotOptions extends Options {
  /** Replace a snapshot of the same name. */
  force?: boolean;
  mode?: 'auto' | 'freeze' | 'stop';
  reflink?: 'auto' | 'always' | 'never';
}

export interface RestoreOptions extends Options {
  /** How long the database may take to answer. */
  timeoutSeconds?: number;
  /** Restart the container, even where its server could be reloaded in place. */
  restart?: boolean;
}

export interface RestoreFromOptions extends RestoreOptions {
  /** The owner, or for a project the project, whose snapshot it is. Default: the database's own. */
  from?: string;
}

/** Takes a snapshot. Without a name, Rewind makes one up. */
export async function snapshot(
  database: Database,
  name?: string,
  options: SnapshotOptions = {},
): Promise<SnapshotResult> {
  const { force, mode, reflink, cwd = process.cwd() } = options;
  const params = { ...selectorOf(database), name, force, mode, reflink, standby: wantsStandby() };
  return request('snapshot', { ...params, branch: currentBranch(cwd) }, options);
}

/**
 * Restores a snapshot for tests, by default the latest. Resolves when the database answers again.
 * What is written until this process ends, for a minute at most, is not kept as a person's work.
 */
export async function restore(
  database: Database,
  name?: string,
  options: RestoreFromOptions = {},
): Promise<RestoreResult> {
  const params = { ...restoring(database, options), name, from: options.from };
  return asTests((testRun) => request('restore', { ...params, testRun }, options)).then(
    warnOfLosses,
  );
}

/** Tells what `restore` would replace and restart, with its warnings, and changes nothing. */
export async function previewRestore(
  database: Database,
  name?: string,
  options: RestoreFromOptions = {},
): Promise<RestorePreview> {
  const { from, restart } = options;
  const params = { ...selectorOf(database), name, from, restart };
  return dryRunRestore((...sent) => request(...sent, options), params);
}

/** Brings back what the last restore replaced. Right after an undo it redoes, and sets `redone`. */
export async function undo(
  database: Database,
  options: RestoreOptions = {},
): Promise<RestoreResult> {
  return request('undo', restoring(database, options), options).then(warnOfLosses);
}

/**
 * Saves the live data as the snapshot `name`, and gives the function that restores and deletes it.
 * If a run ends without calling that, the next one leaves the snapshot as it is, and restores it.
 */
export async function preserve(
  database: Database,
  name: string = PRESERVED,
  options: Options = {},
): Promise<() => Promise<void>> {
  try {
    await snapshot(database, name, options);
  } catch (error) {
    if (!hasCode(error, 'nameTaken') || error.details.project) throw error;
    // If nothing else has been restored since, the live data is that snapshot's, or later work.
    const left = (await list(database, options)).filter((each) => each.name === name);
    if (left.every(({ lastUsedAt }) => lastUsedAt)) {
      // It may also be what a test wrote before its first restore, so the snapshot is not deleted.
      const newName = `${name}, ${left[0]?.createdAt ?? ''}`;
      await request('rename', { ...selectorOf(database), name, newName }, options);
      await snapshot(database, name, options);
    }
  }
  return async () => {
    const params = { ...restoring(database, {}), name };
    warnOfLosses(await request('restore', params, { cwd: options.cwd }));
    await remove(database, name, { cwd: options.cwd });
  };
}

/** Lists snapshots, newest first, without undo points and checkpoints. */
export async function list(database: Database, options: Options = {}): Promise<SnapshotInfo[]> {
  return request('list', selectorOf(database), options);
}

/** Deletes a snapshot. */
export async function remove(
  database: Database,
  name: string,
  options: Options = {},
): Promise<SnapshotInfo[]> {
  return request('delete', { ...selectorOf(database), name }, options);
}

/** Set-up code seldom reads the result. */
function warnOfLosses(result: RestoreResult): RestoreResult {
  for (const loss of result.losses ?? []) process.emitWarning(printable(loss), 'RewindWarning');
  return result;
}

function restoring(
  database: Database,
  { timeoutSeconds, restart }: RestoreOptions,
): Params<'undo'> {
  return { ...selectorOf(database), timeoutSeconds, restart, standby: wantsStandby() };
}
