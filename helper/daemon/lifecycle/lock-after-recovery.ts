import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from '../context/context';
import { readJournal } from '../store/journal';
import { acquireLocks } from '../store/locks';
import type { Store } from '../store/store';
import { recoverTransaction } from './recovery';

export interface LockOptions {
  signal?: AbortSignal;
  onWait?: () => void;
}

/** Takes the locks, once whatever a dead helper left unfinished under them has been dealt with. */
export async function lockRecovered(
  context: Context,
  store: Store,
  keys: string[],
  options: LockOptions,
): Promise<Disposable> {
  for (;;) {
    const held = await acquireLocks(store, keys, options);
    let abandoned: string | undefined;
    try {
      const open = await readJournal(store);
      abandoned = open.find(({ intent }) => intent.locks.some((key) => keys.includes(key)))?.id;
    } catch (error) {
      held[Symbol.dispose]();
      throw error;
    }
    if (abandoned === undefined) return held;
    held[Symbol.dispose]();
    await recoverTransaction(context, store, abandoned);
    await sleep(20, undefined, { signal: options.signal });
  }
}
