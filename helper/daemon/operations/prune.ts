import { RewindError } from '../../protocol';
import { describeAll } from '../catalog/describe';
import { partsOf } from '../catalog/groups';
import { ofOwner, ownersIn, warningsForSkipped } from '../catalog/lookup';
import { ownersOf, readOwned } from '../catalog/ownership';
import { dueIn } from '../catalog/retention';
import { emptyTrashNow } from '../catalog/trash';
import { isRemoved, reclaimCommand } from '../discovery/removed';
import { ownersNamed } from '../discovery/resolve';
import { listContainers } from '../docker/containers';
import { readCatalog } from '../store/catalog';
import { isDiskFull } from '../store/directory';
import { discardKeptTrees, listKeptTrees } from '../store/fork-trees';
import { isCheckpoint, isSnapshot, type Manifest } from '../store/manifest';
import { removeSnapshots } from '../transactions/catalog-updates';
import { lockOwners } from '../transactions/locks';
import type { StoreVerb } from './context';

export const prune: StoreVerb<'prune'> = async (scope, params) => {
  const { context, store, operation } = scope;
  const { keep, olderThanSeconds, dryRun = false, only } = params;
  if (keep === undefined && olderThanSeconds === undefined) {
    throw new RewindError(
      'invalidRequest',
      'Pruning needs a rule.',
      'Say how many snapshots to keep, or how old those to delete must be.',
    );
  }
  const named = await ownersNamed(scope, params);
  const scopes = named ?? [...ownersIn(await readCatalog(store))].map((owner) => ({ owner }));
  using _held = dryRun ? undefined : await lockOwners(scope, ownersOf(scopes));
  const owned = await readOwned(store, scopes);
  const containers = await listContainers(context.docker);
  const removed = ownersOf(scopes).filter((owner) => isRemoved(owner, containers));
  // No restore will ever expire a removed container's undo points. But "compose down" removes
  // containers too, and the points may hold work, so only "prune <container> --keep 0" deletes
  // them.
  const deletesEverything =
    params.container !== undefined && keep === 0 && removed.length === scopes.length;
  const due = dueIn(owned, params, deletesEverything);
  const catalog = await readCatalog(store);
  const wholeOf = (manifest: Manifest): Manifest[] =>
    isSnapshot(manifest) ? partsOf(catalog, manifest) : [manifest];
  const spared = due.filter((each) => wholeOf(each).some(({ pinned }) => pinned));
  const chosen = due.filter((each) => !spared.includes(each) && (only?.includes(each.id) ?? true));
  const chosenIds = new Set(chosen.map(({ id }) => id));
  const toDelete = chosen.filter((each) => wholeOf(each).every(({ id }) => chosenIds.has(id)));
  const parts =
    params.container === undefined ? [] : chosen.filter((each) => !toDelete.includes(each));
  const [pruned, pinned] = [await describeAll(store, toDelete), await describeAll(store, spared)];
  if (!dryRun && toDelete.length > 0) {
    operation.commitPoint();
    await removeSnapshots(scope, toDelete).catch(async (error: unknown) => {
      if (!isDiskFull(error)) throw error;
      // There is no room for a journal entry, and deleting one snapshot at a time needs none.
      for (const manifest of toDelete) await removeSnapshots(scope, [manifest]);
    });
  }
  if (!dryRun) {
    for (const owner of ownersOf(scopes))
      await discardKeptTrees(store, await listKeptTrees(store, owner));
    await emptyTrashNow(scope);
  }
  const withOnlyPoints = (deletesEverything ? [] : removed).filter((owner) => {
    // This looks at every folder, because the command in the warning would delete from all.
    const left = ofOwner(catalog, owner).filter(
      ({ manifest }) => !toDelete.some(({ id }) => id === manifest.id),
    );
    return left.length > 0 && left.every(({ manifest }) => !isSnapshot(manifest));
  });
  const warnings = [
    ...warningsForSkipped(named ? owned : catalog),
    ...parts.map(
      ({ name, project = '' }) =>
        `"${name}" stays, because it is part of a snapshot of the whole project ${project}. Prune or delete that with --project.`,
    ),
    ...withOnlyPoints.map((owner) => {
      const hasCheckpoints = ofOwner(catalog, owner).some(({ manifest }) => isCheckpoint(manifest));
      const what = hasCheckpoints ? 'checkpoints or undo points' : 'undo points';
      return `${owner} has been removed, and only its ${what} are left. "${reclaimCommand(owner, containers, catalog)}" deletes them.`;
    }),
  ];
  return { dryRun, pruned, pinned, warnings };
};
