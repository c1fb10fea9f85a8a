import { describeAll } from '../catalog/describe';
import { rewriteManifests } from '../transactions/catalog-updates';
import { selectWhole } from '../transactions/selection';
import type { VerbHandler } from './context';

/** A pinned snapshot or undo point is never pruned, and never expires. */
export const pin: VerbHandler<'pin'> = async (context, params, operation) => {
  using store = await context.openStore();
  using selection = await selectWhole(context, store, operation, params);
  const manifests = selection.manifests.map((each) => ({ ...each, pinned: params.pinned }));
  operation.commitPoint();
  await rewriteManifests(context, store, manifests);
  return await describeAll(store, manifests);
};
