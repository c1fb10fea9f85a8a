// The trees that a fork is copied from, and put back to.
import { noSuchSnapshot } from '../catalog/lookup';
import { holdSnapshot, openTrees } from '../catalog/reading';
import type { Operation } from '../context/operation';
import { reconcile } from '../discovery/reconcile';
import { savedFiles } from '../discovery/saved-files';
import { recoverAhead } from '../jobs/standby/recover-ahead';
import { ifPresent } from '../store/directory';
import { acquireLocks, lockKey } from '../store/locks';
import { manifestFile, type Manifest } from '../store/manifest';
import { readRecovered } from '../store/standby';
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
  const scope = { context, store, operation };
  await holdSnapshot(scope, resources, manifest);
  const conversions = await reconcile(scope, { target, manifest });
  const traits = { conversions, bytes: manifest.bytes, mayChange: manifest.kind === 'undo' };

  const openRecovered = async (): Promise<Source | undefined> => {
    const recovered = await readRecovered(store, manifest.id);
    if (!recovered) return undefined;
    const keys = [lockKey.treeSet(recovered.id)];
    resources.add(await acquireLocks(store, keys, { shared: true, signal: operation.signal }));
    // The recovered copy may have gone to the trash, and been half removed, before it was locked.
    if ((await readRecovered(store, manifest.id))?.id !== recovered.id) return undefined;
    const trees = await openTrees(store, resources, manifest, recovered).catch(() => undefined);
    return trees && { trees, ...traits };
  };

  const ready = await openRecovered();
  if (ready) return ready;
  const trees = await openTrees(store, resources, manifest);
  const unrecovered = { trees, ...traits };
  const { database } = target;
  const files = await savedFiles(store, database.container, manifest);
  const needsRecovery = await database.engine.durability.recoveryCommand?.({ ...database, files });
  if (!needsRecovery || context.unrecoverableAhead.has(manifest.id)) return unrecovered;

  // The making of a standby, or another fork, may be doing this very thing.
  const key = lockKey.owner(target.owner);
  using _owned = await lockFor(scope, [key], new Map([[key, manifest.id]]));
  if (!(await ifPresent(store.manifests.stat(manifestFile(manifest)))))
    throw noSuchSnapshot(target.container, manifest.name, []);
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
