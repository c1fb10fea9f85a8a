// The trees that a fork is copied from, and put back to.
import { noSuchSnapshot } from '../catalog/lookup';
import { holdForReading, missingTree } from '../catalog/reading';
import type { Operation } from '../context/operation';
import { reconcile } from '../discovery/reconcile';
import { savedFiles } from '../discovery/saved-files';
import { recoverAhead } from '../jobs/standby/recover-ahead';
import { ifPresent, type Directory } from '../store/directory';
import { acquireLocks, lockKey } from '../store/locks';
import { manifestFile, type Manifest } from '../store/manifest';
import { readRecovered } from '../store/standby';
import { openTree, type TreeSet } from '../store/tree-set';
import { lockFor } from '../transactions/locks';
import type { ResourceStack } from '../util/resource-stack';
import type { Template } from './template';
import type { ForkTrees, Source } from './trees';

/**
 * Opens a snapshot's trees, and keeps them on disk until `resources` is disposed of, even if the snapshot is deleted. A crash image
 * is recovered first, in `scratch`, or every reset would have to do that.
 */
export async function openSource(
  template: Template,
  manifest: Manifest,
  scratch: ForkTrees,
  { operation, resources }: { operation: Operation; resources: ResourceStack },
): Promise<Source> {
  const { context, store, parent: target, mounts } = template;
  const gone = (): Error => noSuchSnapshot(target.container, manifest.name, []);
  const onWait = (): void => operation.enter('waiting');
  if (!resources.add(await holdForReading(template, manifest, operation.signal, onWait)))
    throw gone();
  const scope = { context, store, operation };
  const conversions = await reconcile(scope, { target, manifest });

  const open = async (treeSet: TreeSet): Promise<Directory[] | undefined> => {
    const trees: (Directory | undefined)[] = [];
    for (const index of treeSet.mounts.keys())
      trees.push(resources.add(await ifPresent(openTree(store, treeSet, index))));
    return trees.every((tree) => tree !== undefined) ? trees : undefined;
  };
  const openRecovered = async (): Promise<Source | undefined> => {
    const recovered = await readRecovered(store, manifest.id);
    if (!recovered) return undefined;
    const keys = [lockKey.treeSet(recovered.id)];
    resources.add(await acquireLocks(store, keys, { shared: true, signal: operation.signal }));
    // The recovered copy may have gone to the trash, and been half removed, before it was locked.
    const trees =
      (await readRecovered(store, manifest.id))?.id === recovered.id && (await open(recovered));
    return trees ? { trees, conversions, bytes: manifest.bytes } : undefined;
  };

  const ready = await openRecovered();
  if (ready) return ready;
  const trees = await open(manifest);
  if (!trees) throw missingTree(manifest, 0);
  const unrecovered = { trees, conversions, bytes: manifest.bytes };
  const { database } = target;
  const files = await savedFiles(store, database.container, manifest);
  const needsRecovery = await database.engine.durability.recoveryCommand?.({ ...database, files });
  if (!needsRecovery || context.unrecoverableAhead.has(manifest.id)) return unrecovered;

  // The making of a standby, or another fork, may be doing this very thing.
  const key = lockKey.owner(target.owner);
  using _owned = await lockFor(scope, [key], new Map([[key, manifest.id]]));
  if (!(await ifPresent(store.manifests.stat(manifestFile(manifest))))) throw gone();
  const meanwhile = await openRecovered();
  if (meanwhile) return meanwhile;
  operation.enter('copying');
  const job = operation.job(manifest.bytes);
  await scratch.fill(unrecovered, job);
  await recoverAhead(
    { context, store, target, manifest, job, speculative: false },
    scratch.treeSet,
    mounts,
  );
  return (await openRecovered()) ?? unrecovered;
}
