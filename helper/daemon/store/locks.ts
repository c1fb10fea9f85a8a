// Each key is one byte of one file. So locking needs no free space, and a lock dies with its holder.
import { setTimeout as sleep } from 'node:timers/promises';
import { tryLockFile } from '../../../native';
import { RewindError } from '../../protocol';
import type { Store } from './store';

const POLL_MS = 10;
const WAIT_LIMIT_MS = 30 * 60_000;

/** Helpers of different releases share a store, so the text of a key never changes. */
export const lockKey = {
  /** Covers an owner's manifests and its standby. */
  owner: (owner: string): string => `owner:${owner}`,
  container: (id: string): string => `container:${id}`,
  data: (hostPath: string): string => `data:${hostPath}`,
  /** Readers of a tree set hold this shared. Removing or rewriting the set holds it exclusively. */
  treeSet: (id: string): string => `bundle:${id}`,
  /** Held by whoever runs or recovers the transaction. */
  transaction: (id: string): string => `transaction:${id}`,
  /** Taken before `transaction` to recover one, so that a second helper waits for the outcome. */
  recovery: (id: string): string => `recovery:${id}`,
  /** Held while `prepare` builds the snapshot of that name. */
  preparation: (owner: string, name: string): string => `prepare:${owner}:${name.normalize()}`,
  /** Held by a command that has set an owner's data aside, until the data is back. */
  reservation: (owner: string): string => `reservation:${owner}`,
  /** Writers of records hold this shared, so that a sweep never removes a file in the making. */
  records: 'records',
};

export const tryLocks = (store: Store, keys: string[], shared = false): Disposable | undefined =>
  tryLockFile(store.root.at('lock'), keys, shared);

export interface WaitOptions {
  signal?: AbortSignal;
  shared?: boolean;
  /** Called each time the keys turn out to be taken. */
  onWait?: () => void;
}

export async function acquireLocks(
  store: Store,
  keys: string[],
  { signal, shared, onWait }: WaitOptions = {},
): Promise<Disposable> {
  for (const end = performance.now() + WAIT_LIMIT_MS; performance.now() < end;) {
    const held = tryLocks(store, keys, shared);
    if (held) return held;
    onWait?.();
    await sleep(POLL_MS, undefined, { signal });
  }
  throw new RewindError(
    'busy',
    'Another operation has been working on this data for half an hour.',
    'Wait for it or cancel it, then try again.',
  );
}
