import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from '../context/context';
import { removeInternal } from '../docker/containers';
import { listForkContainers } from '../docker/fork-containers';
import { removeAbandonedForkTrees } from '../store/fork-trees';
import { lockKey, tryLocks } from '../store/locks';
import type { Store } from '../store/store';
import { mapSettled } from '../util/map-settled';

/** Docker goes on creating a container when its client dies, and lists it only once that is done. */
const CREATION_LIMIT_MS = 10_000;
const POLL_MS = 500;

/** Removes what is left of forks whose helper has died: the servers first, and then their files. */
export async function removeAbandonedForks(context: Context, signal?: AbortSignal): Promise<void> {
  using store = await context.openStore();
  const seen = await removeContainers(context, store);
  const treeSets = await removeAbandonedForkTrees(store);
  const deadline = performance.now() + CREATION_LIMIT_MS;
  while (treeSets.some((id) => !seen.includes(id)) && performance.now() < deadline) {
    await sleep(POLL_MS, undefined, { signal });
    seen.push(...(await removeContainers(context, store)));
  }
}

/** Removes abandoned fork containers. Gives the tree set of every fork container that it saw. */
async function removeContainers({ docker }: Context, store: Store): Promise<string[]> {
  return mapSettled(await listForkContainers(docker), async ({ id, lock }) => {
    // The lock is taken shared, because two containers can name it. A live fork's is exclusive.
    using abandoned = tryLocks(store, [lockKey.treeSet(lock)], true);
    if (abandoned) await removeInternal(docker, id);
    return lock;
  });
}
