import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from '../context/context';
import { followEvents } from '../docker/events';
import { watchCatalog } from '../store/catalog';
import type { Store } from '../store/store';

const RECONNECT_MS = 1000;

/** Reports every change to containers and snapshots, and Docker's coming and going, until aborted. */
export async function followChanges(
  context: Context,
  signal: AbortSignal,
  onChange: () => void,
): Promise<void> {
  const watch = async (): Promise<Disposable> => {
    using store: Store = await context.openStore();
    return watchCatalog(store, onChange);
  };
  while (!signal.aborted) {
    try {
      using _watching = await watch();
      await followEvents(context.docker, signal, onChange);
      onChange();
    } catch {
      // Docker is still away.
    }
    await sleep(RECONNECT_MS, undefined, { signal }).catch(() => undefined);
  }
}
