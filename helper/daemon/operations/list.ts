import type { Params, SnapshotInfo, Target } from '../../protocol';
import { readCatalog } from '../store/catalog';
import type { Store } from '../store/store';
import type { Context } from '../context/context';
import { describeFound } from '../catalog/describe';
import { resolveOwners } from '../discovery/resolve';

export async function list(context: Context, params: Params<'list'>): Promise<SnapshotInfo[]> {
  using store = await context.openStore();
  const found = await readCatalog(store, await ownersNamed(context, store, params));
  return await describeFound(
    store,
    params.all ? found : found.filter(({ manifest }) => manifest.kind !== 'undo'),
  );
}

/** Undefined, for everyone, where the request names nobody. */
export async function ownersNamed(
  context: Context,
  store: Store,
  { container, project }: Target,
): Promise<string[] | undefined> {
  if (container === undefined && project === undefined) return undefined;
  return resolveOwners(context, store, { container, project });
}
