import { describeAll } from '../catalog/describe';
import { rewriteManifests } from '../transactions/catalog-updates';
import { selectWhole } from '../transactions/selection';
import type { StoreVerb } from './context';

/** A pinned snapshot or undo point is never pruned, and never expires. */
export const pin: StoreVerb<'pin'> = async (scope, params) => {
  using selection = await selectWhole(scope, params);
  const manifests = selection.manifests.map((each) => ({ ...each, pinned: params.pinned }));
  scope.operation.commitPoint();
  await rewriteManifests(scope, manifests);
  return await describeAll(scope.store, manifests);
};
