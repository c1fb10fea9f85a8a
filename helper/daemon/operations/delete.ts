import type { Params, SnapshotInfo } from '../../protocol';
import { Transaction } from '../store/journal';
import { lockKey } from '../store/locks';
import { manifestFile, type Manifest } from '../store/manifest';
import { discardSpare, discardStandby, readStandby } from '../store/standby';
import type { Store } from '../store/store';
import { emptyTrash, retire } from '../store/trash';
import type { Context } from '../context/context';
import { describeAll } from '../catalog/describe';
import type { Operation } from '../context/operation';
import { guard } from '../lifecycle/recovery';
import { select } from '../lifecycle/locked-selection';

export async function deleteSnapshot(
  context: Context,
  params: Params<'delete'>,
  operation: Operation,
): Promise<SnapshotInfo[]> {
  using store = await context.openStore();
  using selection = await select(context, store, operation, params);
  const deleted = await describeAll(store, selection.manifests);
  operation.commitPoint();
  await removeSnapshots(context, store, operation, selection.manifests);
  return deleted;
}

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
    await (isItsCopy ? discardStandby : discardSpare)(store, owner);
  }
  const [only, ...more] = manifests.map(manifestFile);
  // One needs no journal, and so can be deleted from a disk that is completely full.
  if (only !== undefined && more.length === 0) await retire(store, only);
  else {
    const locks = manifests.map(({ owner }) => lockKey.owner(owner));
    using transaction = await Transaction.begin(store, {
      locks,
      retire: manifests.map(manifestFile),
    });
    await guard(context, store, transaction, () => transaction.commit());
  }
  await context.background.giveWay('trash');
  await emptyTrash(store).catch((error: unknown) => context.log('The trash stays', error));
}
