// References to the tree sets of forks, in forks/. Whoever runs a fork holds its tree set's lock, so
// a reference whose lock is free was left by a helper that has died.
import { ifPresent } from './directory';
import { lockKey, tryLocks } from './locks';
import { readRecord } from './records';
import { toJson, type Store } from './store';
import { removeTreeSet, treeSetSchema, type TreeSet } from './tree-set';

const FOLDER = 'forks';

/** The caller holds the tree set's lock. */
export async function referenceForkTrees(store: Store, treeSet: TreeSet): Promise<void> {
  using folder = await store.root.ensureChild(FOLDER);
  await folder.write(treeSet.id, toJson(treeSet));
  await folder.sync();
}

export async function removeForkTrees(store: Store, treeSet: TreeSet): Promise<void> {
  await removeTreeSet(store, treeSet);
  using folder = await ifPresent(store.root.child(FOLDER));
  await folder?.unlink(treeSet.id);
}

/** Gives the ids of the tree sets that were removed. */
export async function removeAbandonedForkTrees(store: Store): Promise<string[]> {
  const removed: string[] = [];
  using folder = await ifPresent(store.root.child(FOLDER));
  if (!folder) return removed;
  for (const id of await folder.list()) {
    using abandoned = tryLocks(store, [lockKey.treeSet(id)]);
    if (!abandoned) continue;
    const treeSet = await readRecord(folder, id, treeSetSchema);
    // The trees are made after their reference, so a half-written reference has none.
    await removeForkTrees(store, treeSet?.id === id ? treeSet : { id, mounts: [] });
    removed.push(id);
  }
  return removed;
}
