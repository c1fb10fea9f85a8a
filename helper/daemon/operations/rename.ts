import type { Params, SnapshotInfo } from '../../protocol';
import { describeAll } from '../catalog/describe';
import { withName } from '../catalog/lookup';
import { checkName, nameTaken } from '../catalog/names';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { rewriteManifests } from '../transactions/catalog-updates';
import { selectWhole } from '../transactions/selection';
import type { Manifest } from '../store/manifest';

/** What someone has named, they mean to keep: an undo point or automatic one stops expiring. */
export async function rename(
  context: Context,
  params: Params<'rename'>,
  operation: Operation,
): Promise<SnapshotInfo[]> {
  const name = checkName(params.newName);
  using store = await context.openStore();
  using selection = await selectWhole(context, store, operation, params);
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
