import type { Params, SnapshotInfo } from '../../protocol';
import { describeAll } from '../catalog/describe';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { removeSnapshots } from '../lifecycle/catalog-updates';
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
