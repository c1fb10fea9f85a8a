import type { Database } from '../client/forks/parents';
import { prepareSnapshots, type PrepareResult, type Recipe } from '../client/forks/prepare';
import { currentBranch } from '../client/git';
import { cancelled, type ForkResult, type ResetResult, type SnapshotResult } from '../protocol';
import { withSession, type Options } from './session';
import { ForkThread } from './thread-client';

export interface ForkOptions extends Options {
  /** As `db-rewind fork list` shows it. Default: Rewind makes one up. */
  name?: string;
  /** How long the database may take to answer. */
  timeoutSeconds?: number;
}

export interface PrepareOptions extends Options, Recipe {
  /** Build it even if it is up to date, or if it replaces a snapshot that was not built this way. */
  force?: boolean;
}

/** A disposable running copy of a snapshot. It ends with `close`, or with this process. */
export interface Fork extends Readonly<ForkResult>, AsyncDisposable {
  /** Puts the snapshot's data back. Connections to `url` stay open. */
  reset(): Promise<ResetResult>;
  /** Saves the fork's data as a snapshot of its parent. */
  save(name?: string, options?: { force?: boolean }): Promise<SnapshotResult>;
  close(): Promise<void>;
}

/** Starts a fork of a snapshot, by default the latest. Resolves when it answers. */
export async function fork(
  database: string,
  snapshot?: string,
  options: ForkOptions = {},
): Promise<Fork> {
  const { name, timeoutSeconds, signal, onProgress, cwd = process.cwd() } = options;
  if (signal?.aborted) throw cancelled();
  const thread = Object.assign(new ForkThread(), { onProgress });
  const close = (): Promise<void> => thread.close();
  const cancel = (): void => void thread.call('cancel').catch(() => undefined);
  signal?.addEventListener('abort', cancel);
  try {
    return {
      ...(await thread.call('take', { container: database, snapshot, name, timeoutSeconds }, cwd)),
      reset: () => thread.call('reset'),
      save: (newName, { force } = {}) =>
        thread.call('snapshot', { name: newName, force, branch: currentBranch(cwd) }),
      close,
      [Symbol.asyncDispose]: close,
    };
  } catch (error) {
    await close();
    throw error;
  } finally {
    signal?.removeEventListener('abort', cancel);
  }
}

/** Builds a snapshot by running a command against a fork, unless its inputs are as they were. */
export async function prepare(
  database: Database,
  name: string,
  options: PrepareOptions,
): Promise<PrepareResult> {
  const { cwd = process.cwd(), signal, onProgress, ...recipe } = { ...options };
  const build = { ...recipe, database, name, cwd };
  return withSession((session) => prepareSnapshots(session, build, { signal, onProgress }));
}
