import { describeAll, describeEntries } from '../catalog/describe';
import { requireNoPart } from '../catalog/groups';
import { emptyTrashNow } from '../catalog/trash';
import type { Context } from '../context/context';
import { listContainers } from '../docker/containers';
import { readCatalog } from '../store/catalog';
import { removeDamaged } from '../store/damaged';
import { hostRealpath } from '../store/host-visibility';
import type { Store } from '../store/store';
import { snapshotRootsOf } from '../store/tree-set';
import { removeSnapshots } from '../transactions/catalog-updates';
import { select } from '../transactions/selection';
import type { VerbHandler } from './context';

export const deleteSnapshot: VerbHandler<'delete'> = async (context, params, operation) => {
  using store = await context.openStore();
  using selection = await select(context, store, operation, params);
  const { manifests, damaged } = selection;
  const hint = (project: string): string =>
    `Nothing was deleted. To delete all of it, use --project ${project}.`;
  for (const manifest of params.project === undefined ? manifests : [])
    await requireNoPart(store, manifest, 'unsafe', hint);
  const deleted = [
    ...(await describeAll(store, manifests)),
    ...(await describeEntries(store, damaged)),
  ];
  const near = damaged.length > 0 ? await placesOfTrees(context, store) : [];
  operation.commitPoint();
  for (const entry of damaged) await removeDamaged(store, entry, near);
  if (manifests.length > 0) await removeSnapshots(context, store, operation, manifests);
  else await emptyTrashNow(context, store);
  return deleted;
};

/** Where other snapshots keep their trees, and where containers keep their bind-mounted data. */
async function placesOfTrees(context: Context, store: Store): Promise<string[]> {
  const sources = (await listContainers(context.docker))
    .flatMap(({ mounts }) => mounts)
    .filter(({ type, writable }) => type === 'bind' && writable)
    .map(({ source }) => hostRealpath(source).catch(() => source));
  const manifests = (await readCatalog(store)).map(({ manifest }) => manifest);
  return [...snapshotRootsOf(manifests), ...(await Promise.all(sources))];
}
