import { RESERVE_BYTES } from '../../catalog/space';
import type { OperationScope } from '../../context/scope';
import { recordOf } from '../../discovery/data-mounts';
import { manifestFile, type Manifest } from '../../store/manifest';
import { newId } from '../../store/store';
import { createTree, openTree, syncTreeSets } from '../../store/tree-set';
import { startCopy } from '../../store/trees';
import { inTransaction } from '../../transactions/recovery';
import type { Replacement } from './replacement';

/**
 * Where Docker's volumes are a mount of their own, an exchange leaves the old tree inside the
 * volume, which `down -v` would delete. This copies it to the store.
 */
export async function relocate(
  scope: OperationScope,
  { undoPoint, mounts }: Replacement,
  locks: string[],
): Promise<Manifest> {
  const { context, store, operation } = scope;
  if (mounts.every(({ snapshotRoot, stagingRoot }) => snapshotRoot === stagingRoot))
    return undoPoint;
  const moved = {
    ...undoPoint,
    id: newId(),
    mounts: mounts.map(recordOf),
  };
  try {
    const intent = { locks, bundles: [moved], retire: [manifestFile(undoPoint)] };
    await inTransaction(scope, intent, async ({ transaction }) => {
      for (const index of mounts.keys()) {
        using source = await openTree(store, undoPoint, index);
        using tree = await createTree(store, moved, index);
        await startCopy(source, tree, { reserveBytes: RESERVE_BYTES }).finish(
          operation.job(undoPoint.bytes),
        );
      }
      await syncTreeSets(store, [moved]);
      await transaction.prepare(moved);
      await transaction.commit();
    });
    return moved;
  } catch (error) {
    context.log('An undo point stays in its volume', error);
    operation.warn(
      'The undo point could not be copied to the store, and will go when its volume is removed.',
    );
    return undoPoint;
  }
}
