// Changes to published snapshots that touch no container.
import { emptyTrashNow } from '../catalog/trash';
import type { OperationScope, Scope } from '../context/scope';
import { readCatalog } from '../store/catalog';
import { forgetLiveLogs } from '../store/copy-logs';
import { discardKeptTrees, listKeptTrees } from '../store/fork-trees';
import { lockKey } from '../store/locks';
import { manifestFile, type Manifest } from '../store/manifest';
import { discardRecycled, discardStandby, readStandby } from '../store/standby';
import { retire } from '../store/trash';
import { inTransaction } from './recovery';

/** Deletes all or none, and frees their space. The caller holds their owners' locks. */
export async function removeSnapshots(scope: OperationScope, manifests: Manifest[]): Promise<void> {
  const { store, operation } = scope;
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
    await inTransaction(scope, intent, ({ transaction }) => transaction.commit());
  }
  for (const owner of new Set(manifests.map((each) => each.owner))) {
    await discardKeptTrees(store, await listKeptTrees(store, owner));
    if ((await readCatalog(store, [owner])).length === 0) await forgetLiveLogs(store, owner);
  }
  await emptyTrashNow(scope);
}

/** Rewrites all or none. The caller holds their owners' locks. */
export async function rewriteManifests(scope: Scope, manifests: Manifest[]): Promise<void> {
  const locks = manifests.map(({ owner }) => lockKey.owner(owner));
  await inTransaction(scope, { locks }, async ({ transaction }) => {
    for (const manifest of manifests) await transaction.prepare(manifest);
    await transaction.commit();
  });
}
