import { describeAll } from '../catalog/describe';
import { withName } from '../catalog/lookup';
import { checkName, nameTaken } from '../catalog/names';
import type { Manifest } from '../store/manifest';
import { rewriteManifests } from '../transactions/catalog-updates';
import { selectWhole } from '../transactions/selection';
import type { StoreVerb } from './context';

/** A renamed undo point or automatic snapshot becomes a manual one, and stops expiring. */
export const rename: StoreVerb<'rename'> = async (scope, params) => {
  const name = checkName(params.newName);
  using selection = await selectWhole(scope, params);
  const taken = withName(selection.catalog, name).find(
    ({ manifest }) => !selection.manifests.includes(manifest),
  );
  if (taken) throw nameTaken(taken.manifest, 'Choose another name, or delete that one first.');
  const renamed = selection.manifests.map((each): Manifest => ({ ...each, name, kind: 'manual' }));
  scope.operation.commitPoint();
  await rewriteManifests(scope, renamed);
  return await describeAll(scope.store, renamed);
};
