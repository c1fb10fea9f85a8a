import type { Params, SnapshotInfo } from '../../protocol';
import { describeEntries, markForeign } from '../catalog/describe';
import { readNamed } from '../catalog/ownership';
import type { Context } from '../context/context';
import { ownerOf } from '../discovery/owner';
import { ownersNamed } from '../discovery/resolve';
import { listContainers } from '../docker/containers';

export async function list(context: Context, params: Params<'list'>): Promise<SnapshotInfo[]> {
  using store = await context.openStore();
  const scopes = await ownersNamed(context, store, params);
  const catalog = await readNamed(store, scopes);
  const snapshots = await describeEntries(
    store,
    params.all ? catalog : catalog.filter(({ manifest }) => manifest.kind !== 'undo'),
  );
  return await markForeign(
    snapshots,
    scopes ?? (await listContainers(context.docker)).map(ownerOf),
  );
}
