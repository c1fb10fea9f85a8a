import type { Params, SnapshotInfo } from '../../protocol';
import { Transaction } from '../store/journal';
import { lockKey } from '../store/locks';
import type { Manifest } from '../store/manifest';
import type { Store } from '../store/store';
import type { Context } from '../context/context';
import { describeAll } from '../catalog/describe';
import { checkName, nameTaken, withName } from '../catalog/names';
import type { Operation } from '../context/operation';
import { guard } from '../lifecycle/recovery';
import { select } from '../lifecycle/locked-selection';

/** What someone has named, they mean to keep: an undo point or automatic one stops expiring. */
export async function rename(
  context: Context,
  params: Params<'rename'>,
  operation: Operation,
): Promise<SnapshotInfo[]> {
  const name = checkName(params.newName);
  using store = await context.openStore();
  using selection = await select(context, store, operation, params);
  const taken = withName(selection.catalog, name).find(
    ({ manifest }) => !selection.manifests.includes(manifest),
  );
  if (taken) throw nameTaken(taken.manifest, 'Choose another name, or delete that one first.');
  const renamed = selection.manifests.map((manifest): Manifest => ({
    ...manifest,
    name,
    kind: 'manual',
  }));
  operation.commitPoint();
  await rewriteManifests(context, store, renamed);
  return await describeAll(store, renamed);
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
  await guard(context, store, transaction, async () => {
    for (const manifest of manifests) await transaction.prepare(manifest);
    await transaction.commit();
  });
}
