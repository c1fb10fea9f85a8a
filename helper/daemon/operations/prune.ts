import { RewindError, type Params, type PruneResult } from '../../protocol';
import { describeAll } from '../catalog/describe';
import { ownersIn } from '../catalog/lookup';
import { ownersOf, readOwned } from '../catalog/ownership';
import { dueIn } from '../catalog/retention';
import { isDiskFull } from '../catalog/space';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { ownersNamed } from '../discovery/resolve';
import { removeSnapshots } from '../lifecycle/catalog-updates';
import { lockOwners } from '../lifecycle/locked-plan';
import { readCatalog } from '../store/catalog';

export async function prune(
  context: Context,
  params: Params<'prune'>,
  operation: Operation,
): Promise<PruneResult> {
  const { keep, olderThanSeconds, dryRun = false, only } = params;
  if (keep === undefined && olderThanSeconds === undefined) {
    throw new RewindError(
      'invalidRequest',
      'Pruning needs a rule.',
      'Say how many snapshots to keep, or how old those to delete must be.',
    );
  }
  using store = await context.openStore();
  const scopes =
    (await ownersNamed(context, store, params)) ??
    [...ownersIn(await readCatalog(store))].map((owner) => ({ owner }));
  using _held = dryRun ? undefined : await lockOwners(context, store, operation, ownersOf(scopes));
  const due = dueIn(await readOwned(store, scopes), params);
  const doomed = due.filter(({ id, pinned }) => !pinned && (only?.includes(id) ?? true));
  const spared = due.filter(({ pinned }) => pinned);
  const [pruned, pinned] = [await describeAll(store, doomed), await describeAll(store, spared)];
  if (!dryRun && doomed.length > 0) {
    operation.commitPoint();
    await removeSnapshots(context, store, operation, doomed).catch(async (error: unknown) => {
      if (!isDiskFull(error)) throw error;
      // There is no room for a journal, and one at a time needs none.
      for (const manifest of doomed) await removeSnapshots(context, store, operation, [manifest]);
    });
  }
  return { dryRun, pruned, pinned };
}
