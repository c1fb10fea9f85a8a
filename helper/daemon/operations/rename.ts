import { describeAll } from '../catalog/describe';
import { withName } from '../catalog/lookup';
import { checkName, nameTaken } from '../catalog/names';
import type { Manifest } from '../store/manifest';
import { rewriteManifests } from '../transactions/catalog-updates';
import { selectWhole } from '../transactions/selection';
import type { VerbHandler } from './context';

/** A renamed undo point or automatic snapshot becomes a manual one, and stops expiring. */
export const rename: VerbHandler<'rename'> = async (context, params, operation) => {
  const name = checkName(params.newName);
  using store = await context.openStore();
  using selection = await selectWhole(context, store, operation, params);
  const taken = withName(selection.catalog, name).find(
    ({ manifest }) => !selection.manifests.includes(manifest),
  );
  if (taken) throw nameTaken(taken.manifest, 'Choose another name, or delete that one first.');
  const renamed = selection.manifests.map((each): Manifest => ({ ...each, name, kind: 'manual' }));
  operation.commitPoint();
  await rewriteManifests(context, store, renamed);
  return await describeAll(store, renamed);
};
