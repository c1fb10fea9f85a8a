import { describeAll, describeEntries } from '../catalog/describe';
import { requireNoPart } from '../catalog/groups';
import { emptyTrashNow } from '../catalog/trash';
import type { Scope } from '../context/scope';
import { bindSources } from '../discovery/host-path';
import { readCatalog } from '../store/catalog';
import { removeDamaged } from '../store/damaged';
import { snapshotRootsOf } from '../store/tree-set';
import { removeSnapshots } from '../transactions/catalog-updates';
import { select } from '../transactions/selection';
import type { StoreVerb } from './context';

export const deleteSnapshot: StoreVerb<'delete'> = async (scope, params) => {
  const { store, operation } = scope;
  using selection = await select(scope, params);
  const { manifests, damaged } = selection;
  const hint = (project: string): string =>
    `Nothing was deleted. To delete all of it, use --project ${project}.`;
  for (const manifest of params.project === undefined ? manifests : [])
    await requireNoPart(store, manifest, 'unsafe', hint);
  const deleted = [
    ...(await describeAll(store, manifests)),
    ...(await describeEntries(store, damaged)),
  ];
  const near = damaged.length > 0 ? await placesOfTrees(scope) : [];
  operation.commitPoint();
  for (const entry of damaged) await removeDamaged(store, entry, near);
  if (manifests.length > 0) await removeSnapshots(scope, manifests);
  else await emptyTrashNow(scope);
  return deleted;
};

/** Where other snapshots keep their trees, and where containers keep their bind-mounted data. */
async function placesOfTrees({ context, store }: Scope): Promise<string[]> {
  const manifests = (await readCatalog(store)).map(({ manifest }) => manifest);
  return [...snapshotRootsOf(manifests), ...(await bindSources(context.docker))];
}
