// Changes to published snapshots that touch no container.
import { emptyTrashNow } from '../catalog/trash';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { Transaction } from '../store/journal';
import { lockKey } from '../store/locks';
import { manifestFile, type Manifest } from '../store/manifest';
import { discardRecycled, discardStandby, readStandby } from '../store/standby';
import type { Store } from '../store/store';
import { retire } from '../store/trash';
import { withRollback } from './recovery';

/** All or none, and their space is free when it returns. The caller holds their owners' locks. */
export async function removeSnapshots(
  context: Context,
  store: Store,
  operation: Operation,
  manifests: Manifest[],
): Promise<void> {
  operation.enter('finishing');
  for (const { owner, id } of manifests) {
    const isItsCopy = (await readStandby(store, owner))?.snapshot === id;
    await (isItsCopy ? discardStandby : discardRecycled)(store, owner);
  }
  const [only, ...more] = manifests.map(manifestFile);
  // Deleting a single snapshot is one rename. It needs no journal, so it works on a full disk.
  if (only !== undefined && more.length === 0) await retire(store, only);
  else {
    const locks = manifests.map(({ owner }) => lockKey.owner(owner));
    using transaction = await Transaction.begin(store, {
      locks,
      retire: manifests.map(manifestFile),
    });
    await withRollback(context, store, transaction, () => transaction.commit());
  }
  await emptyTrashNow(context, store);
}

/** All or none. The caller holds their owners' locks. */
export async function rewriteManifests(
  context: Context,
  store: Store,
  manifests: Manifest[],
): Promise<void> {
  using transaction = await Transaction.begin(store, {
    locks: manifests.map(({ owner }) => lockKey.owner(owner)),
  });
  await withRollback(context, store, transaction, async () => {
    for (const manifest of manifests) await transaction.prepare(manifest);
    await transaction.commit();
  });
}
