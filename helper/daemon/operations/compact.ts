import { RewindError } from '../../protocol';
import { describeAll } from '../catalog/describe';
import { chooseEntries, requireUsable, warningsForSkipped } from '../catalog/lookup';
import { ownersOf, selectOwned } from '../catalog/ownership';
import { resolveOwners } from '../discovery/resolve';
import { readCatalog } from '../store/catalog';
import { compactTree } from '../store/compaction';
import { errnoOf } from '../store/directory';
import { forgetMeasurement, treeSetsOf } from '../store/disk-use';
import { acquireLocks, lockKey, tryLocks } from '../store/locks';
import type { CatalogEntry } from '../store/manifest';
import { lockOwners } from '../transactions/locks';
import { ResourceStack } from '../util/resource-stack';
import type { StoreVerb, VerbScope } from './context';

export const compact: StoreVerb<'compact'> = async (scope, params) => {
  const { context, store, operation } = scope;
  const scopes = await resolveOwners(scope, params);
  context.forks.requireNone(ownersOf(scopes));
  using locked = await lockOutReaders(scope, ownersOf(scopes));
  const owned = await selectOwned(locked.catalog, scopes, params.name);
  const chosen = chooseEntries(owned, params, params.name);
  const readable = chosen.filter(({ problem }) => !problem);
  // If no chosen snapshot is readable, the request fails with the first one's problem.
  const manifests = (readable.length > 0 ? readable : chosen).map(requireUsable);
  for (const warning of warningsForSkipped(chosen)) operation.warn(warning);
  const total = { punchedBytes: 0, holes: 0, freedBytes: 0, estimated: false };
  operation.enter('compacting');
  for (const manifest of manifests) {
    await forgetMeasurement(store, manifest.owner);
    // The snapshot's standby and recovered copy share its blocks, and would keep them in use.
    for (const treeSet of await treeSetsOf(store, manifest)) {
      for (const [index, { destination }] of manifest.mounts.entries()) {
        const job = operation.job(manifest.bytes);
        const done = await compactTree(store, treeSet, index, job).catch((error: unknown) => {
          throw ['ENOTSUP', 'EOPNOTSUPP'].includes(errnoOf(error) ?? '')
            ? cannotPunch(manifest.name, destination)
            : error;
        });
        if (!done) continue;
        total.punchedBytes += done.bytes;
        total.holes += done.holes;
        total.freedBytes += done.freedBytes;
        total.estimated ||= done.estimated;
      }
    }
  }
  return { snapshots: await describeAll(store, manifests), ...total, ...operation.timing() };
};

/**
 * Keeps readers out of all the owners' snapshots, which may have files in common. It waits for
 * them without the owners' locks, so that no restore queues behind a long export.
 */
async function lockOutReaders(
  scope: VerbScope,
  owners: string[],
): Promise<Disposable & { catalog: CatalogEntry[] }> {
  const { store, operation } = scope;
  for (;;) {
    using locks = new ResourceStack();
    locks.add(await lockOwners(scope, owners));
    const catalog = await readCatalog(store, owners);
    const keys = catalog.map(({ manifest }) => lockKey.treeSet(manifest.id));
    if (locks.add(tryLocks(store, keys))) return locks.moveInto({ catalog });
    locks[Symbol.dispose]();
    operation.enter('waiting');
    (await acquireLocks(store, keys, { signal: operation.signal }))[Symbol.dispose]();
  }
}

const cannotPunch = (name: string, destination: string): RewindError =>
  new RewindError(
    'unsupportedSetup',
    `The filesystem that holds ${destination} of "${name}" cannot punch holes.`,
    'The snapshot is unchanged. To free space there, delete or prune snapshots.',
  );
