import type { Params, SnapshotInfo } from '../../protocol';
import { describeEntries } from '../catalog/describe';
import type { Context } from '../context/context';
import { ownersNamed } from '../discovery/resolve';
import { readCatalog } from '../store/catalog';

export async function list(context: Context, params: Params<'list'>): Promise<SnapshotInfo[]> {
  using store = await context.openStore();
  const catalog = await readCatalog(store, await ownersNamed(context, store, params));
  return await describeEntries(
    store,
    params.all ? catalog : catalog.filter(({ manifest }) => manifest.kind !== 'undo'),
  );
}
