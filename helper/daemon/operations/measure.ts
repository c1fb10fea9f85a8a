import { describeEntries } from '../catalog/describe';
import { ownersIn } from '../catalog/lookup';
import { inScope, ownersOf } from '../catalog/ownership';
import { ownersNamed } from '../discovery/resolve';
import { measureOwner } from '../jobs/disk-use';
import { readCatalog } from '../store/catalog';
import { diskUseOf, type Measurement } from '../store/disk-use';
import type { StoreVerb } from './context';

export const measure: StoreVerb<'measure'> = async (scope, params) => {
  const { store, operation } = scope;
  const scopes = await ownersNamed(scope, params);
  const catalog = await readCatalog(store, scopes && ownersOf(scopes));
  operation.enter('measuring');
  const fresh = new Map<string, Measurement>();
  for (const owner of ownersIn(catalog))
    fresh.set(owner, await measureOwner(scope, owner, catalog, operation.job()));
  const shown = scopes ? await inScope(catalog, scopes) : catalog;
  return (await describeEntries(store, shown)).map((snapshot) => ({
    ...snapshot,
    disk: diskUseOf(fresh.get(snapshot.owner), snapshot.id),
  }));
};
