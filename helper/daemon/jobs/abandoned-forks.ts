import type { Context } from '../context/context';
import { listForkContainers, removeForkContainer } from '../docker/fork-containers';
import { removeAbandonedForkTrees } from '../store/fork-trees';
import { lockKey, tryLocks } from '../store/locks';
import { mapSettled } from '../util/map-settled';

/** Removes what is left of forks whose helper has died: the servers first, and then their files. */
export async function removeAbandonedForks(context: Context): Promise<void> {
  using store = await context.openStore();
  await mapSettled(await listForkContainers(context.docker), async ({ id, lock }) => {
    // Shared, because two containers can name one lock. Whoever runs the fork has it exclusively.
    using abandoned = tryLocks(store, [lockKey.treeSet(lock)], true);
    if (abandoned) await removeForkContainer(context.docker, id);
  });
  await removeAbandonedForkTrees(store);
}
