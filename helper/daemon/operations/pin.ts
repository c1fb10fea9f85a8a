import type { Params, SnapshotInfo } from '../../protocol';
import { describeAll } from '../catalog/describe';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { rewriteManifests } from '../transactions/catalog-updates';
import { selectWhole } from '../transactions/selection';

/** A pinned snapshot or undo point is never pruned, and never expires. */
export async function pin(
  context: Context,
  params: Params<'pin'>,
  operation: Operation,
): Promise<SnapshotInfo[]> {
  using store = await context.openStore();
  using selection = await selectWhole(context, store, operation, params);
  const manifests = selection.manifests.map((each) => ({ ...each, pinned: params.pinned }));
  operation.commitPoint();
  await rewriteManifests(context, store, manifests);
  return await describeAll(store, manifests);
}
