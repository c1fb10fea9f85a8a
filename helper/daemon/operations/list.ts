import { describeEntries, markForeign } from '../catalog/describe';
import { readOwned } from '../catalog/ownership';
import { ownerOf } from '../discovery/owner';
import { ownersNamed } from '../discovery/resolve';
import { listContainers } from '../docker/containers';
import { readCatalog } from '../store/catalog';
import { isSnapshot } from '../store/manifest';
import type { StoreVerb } from './context';

export const list: StoreVerb<'list'> = async (scope, params) => {
  const { context, store } = scope;
  const scopes = await ownersNamed(scope, params);
  const catalog = await (scopes ? readOwned(store, scopes) : readCatalog(store));
  const snapshots = await describeEntries(
    store,
    params.all ? catalog : catalog.filter(({ manifest }) => isSnapshot(manifest)),
  );
  if (scopes) return snapshots;
  return await markForeign(snapshots, (await listContainers(context.docker)).map(ownerOf));
};
