// Each key is one byte of one file. So locking needs no free space, and a lock dies with its holder.
import { createHash } from 'node:crypto';
import { closeSync, constants, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { tryLock } from '../../../native';
import { RewindError } from '../../protocol';
import type { Store } from './store';

const POLL_MS = 10;
const WAIT_LIMIT_MS = 30 * 60_000;

export const lockKey = {
  /** Its manifests and its standby. */
  owner: (owner: string): string => `owner:${owner}`,
  container: (id: string): string => `container:${id}`,
  data: (hostPath: string): string => `data:${hostPath}`,
  /** Shared by readers that hold no owner lock. Its files are only removed under this lock. */
  bundle: (id: string): string => `bundle:${id}`,
  /** Held by whoever runs or recovers the transaction. */
  transaction: (id: string): string => `transaction:${id}`,
  /** Shared by those who write a record, so that a sweep never takes one from under them. */
  records: 'records',
};

/** All of the keys or none, which rules out deadlock. */
export function tryLockFile(path: string, keys: string[], shared = false): Disposable | undefined {
  const fd = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
  const byte = (key: string): number => createHash('sha256').update(key).digest().readUIntBE(0, 6);
  let held = false;
  try {
    held = keys.every((key) => tryLock(fd, byte(key), shared));
  } finally {
    if (!held) closeSync(fd);
  }
  return held ? { [Symbol.dispose]: () => closeSync(fd) } : undefined;
}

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
