import type { Params, SnapshotInfo } from '../../protocol';
import { describeEntries, markForeign } from '../catalog/describe';
import { readOwned } from '../catalog/ownership';
import type { Context } from '../context/context';
import { ownerOf } from '../discovery/owner';
import { ownersNamed } from '../discovery/resolve';
import { listContainers } from '../docker/containers';
import { readCatalog } from '../store/catalog';
import { isSnapshot } from '../store/manifest';

export async function list(context: Context, params: Params<'list'>): Promise<SnapshotInfo[]> {
  using store = await context.openStore();
  const scopes = await ownersNamed(context, store, params);
  const catalog = await (scopes ? readOwned(store, scopes) : readCatalog(store));
  const snapshots = await describeEntries(
    store,
    params.all ? catalog : catalog.filter(({ manifest }) => isSnapshot(manifest)),
  );
  if (scopes) return snapshots;
  return await markForeign(snapshots, (await listContainers(context.docker)).map(ownerOf));
}
