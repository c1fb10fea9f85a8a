import { describeEntries } from '../catalog/describe';
import { ownersIn } from '../catalog/lookup';
import { inScope, ownersOf } from '../catalog/ownership';
import { ownersNamed } from '../discovery/resolve';
import { measureOwner, ownedIn } from '../jobs/disk-use';
import { readCatalog } from '../store/catalog';
import * as disk from '../store/disk-use';
import type { VerbHandler } from './context';

export const measure: VerbHandler<'measure'> = async (context, params, operation) => {
  using store = await context.openStore();
  const scopes = await ownersNamed(context, store, params);
  const catalog = await readCatalog(store, scopes && ownersOf(scopes));
  operation.enter('measuring');
  const fresh = new Map<string, disk.Measurement>();
  for (const owner of ownersIn(catalog)) {
    const owned = await ownedIn(store, catalog, owner);
    fresh.set(owner, await measureOwner(context, store, owner, owned, operation.job()));
  }
  const shown = scopes ? await inScope(catalog, scopes) : catalog;
  return (await describeEntries(store, shown)).map((snapshot) => ({
    ...snapshot,
    disk: disk.diskUseOf(fresh.get(snapshot.owner), snapshot.id),
  }));
};
