// Changes to published snapshots that touch no container.
import { emptyTrashNow } from '../catalog/trash';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { lockKey } from '../store/locks';
import { manifestFile, type Manifest } from '../store/manifest';
import { discardRecycled, discardStandby, readStandby } from '../store/standby';
import type { Store } from '../store/store';
import { retire } from '../store/trash';
import { inTransaction } from './recovery';

/** Deletes all or none, and frees their space. The caller holds their owners' locks. */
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
    const intent = { locks, retire: manifests.map(manifestFile) };
    await inTransaction(context, store, intent, (transaction) => transaction.commit());
  }
  await emptyTrashNow(context, store);
}

/** Rewrites all or none. The caller holds their owners' locks. */
export async function rewriteManifests(
  context: Context,
  store: Store,
  manifests: Manifest[],
): Promise<void> {
  const locks = manifests.map(({ owner }) => lockKey.owner(owner));
  await inTransaction(context, store, { locks }, async (transaction) => {
    for (const manifest of manifests) await transaction.prepare(manifest);
    await transaction.commit();
  });
}
