// The budget for the files that finished forks leave for the next.
import type { Scope } from '../context/scope';
import { bootId } from '../store/filesystem';
import { discardKeptTrees, listKeptTrees, type KeptTrees } from '../store/fork-trees';
import { ownerKey } from '../store/store';
import { snapshotRootsOf, spaceIn } from '../store/tree-set';
import { mapSettled } from '../util/map-settled';
import { KEPT_MS } from './point-retention';
import { isDiskShort, type Space } from './space';
import { emptyTrashNow } from './trash';

/** For all databases together: a tenth of the disk, 20 GB at most, and nothing on a short disk. */
const budgetOf = (space: Space): number =>
  isDiskShort(space) ? 0 : Math.min(space.totalBytes / 10, 20e9);

/** Deletes those that are too old, from before a restart, of no snapshot, or beyond the budget. */
export async function trimKeptTrees(scope: Scope): Promise<void> {
  const { store } = scope;
  const all = await listKeptTrees(store);
  if (all.length === 0) return;
  const [boot, manifests] = await Promise.all([bootId(), store.manifests.list()]);
  const surplus: KeptTrees[] = [];
  let total = 0;
  for (const treeSet of all) {
    const { kept } = treeSet;
    const budgets = await mapSettled([...snapshotRootsOf([treeSet])], (root) =>
      spaceIn(store, root).then(budgetOf, () => 0),
    );
    const stays =
      kept.boot === boot &&
      Math.abs(Date.now() - Date.parse(kept.at)) < KEPT_MS &&
      manifests.some((file) => file.startsWith(ownerKey(kept.owner))) &&
      total + kept.bytes <= Math.min(...budgets);
    if (stays) total += kept.bytes;
    else surplus.push(treeSet);
  }
  if (surplus.length === 0) return;
  await discardKeptTrees(store, surplus);
  await emptyTrashNow(scope);
}
