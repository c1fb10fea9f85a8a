import { RewindError, type Damage, type SnapshotInfo, type Verification } from '../../protocol';
import { describeEntries } from '../catalog/describe';
import { chooseEntries, requireUsable } from '../catalog/lookup';
import { readOwned } from '../catalog/ownership';
import { holdForReading } from '../catalog/reading';
import { resolveOwners } from '../discovery/resolve';
import { recordMissing } from '../jobs/checksums';
import { findDamage, readChecksums } from '../store/checksums';
import { forgetLiveLogs } from '../store/copy-logs';
import { ifPresent } from '../store/directory';
import type { CatalogEntry, Manifest } from '../store/manifest';
import type { Store } from '../store/store';
import { openHolder } from '../store/tree-set';
import { pathInContainer, type JobOptions } from '../store/trees';
import type { StoreVerb } from './context';

const MOST_LISTED = 1000;

export const verify: StoreVerb<'verify'> = async (scope, params) => {
  const { store, operation } = scope;
  const catalog = await readOwned(store, await resolveOwners(scope, params), params.name);
  const chosen = chooseEntries(catalog, params, params.name);
  const described = await describeEntries(store, chosen);
  const snapshots: Verification[] = [];
  const verifyOne = async (
    entry: CatalogEntry,
    snapshot: SnapshotInfo,
  ): Promise<Verification | undefined> => {
    const manifest = requireUsable(entry);
    const job = operation.job(manifest.bytes);
    using held = await holdForReading(scope, manifest, operation.signal);
    if (!held) return undefined;
    if (params.record && (await recordMissing(scope, manifest, job)))
      operation.warn(`The checksums of "${manifest.name}" are new: they show no earlier damage.`);
    const verification = await check(store, manifest, snapshot, job);
    // The next snapshot must not share a damaged file without reading it.
    if (verification.status === 'damaged') await forgetLiveLogs(store, manifest.owner);
    if (verification.status === 'unrecorded')
      operation.warn('Checksums are recorded while Rewind is idle, or at once with --record.');
    return verification;
  };
  operation.enter('verifying');
  for (const [index, entry] of chosen.entries()) {
    const snapshot = described[index];
    if (!snapshot) continue;
    const verification = await verifyOne(entry, snapshot).catch((error: unknown) => {
      if (chosen.length === 1) throw error;
      return unchecked(snapshot, error);
    });
    if (verification) snapshots.push(verification);
  }
  return { snapshots, ...operation.timing() };
};

/** Reports a snapshot that could not be checked. Any other kind of error is thrown again. */
function unchecked(snapshot: SnapshotInfo, error: unknown): Verification {
  if (!(error instanceof RewindError) || !['damagedSnapshot', 'newerFormat'].includes(error.code))
    throw error;
  const { code, message, hint } = error;
  const status = code === 'newerFormat' ? 'unrecorded' : 'damaged';
  return { snapshot, status, damage: [], damagedFiles: 0, problem: { code, message, hint } };
}

async function check(
  store: Store,
  manifest: Manifest,
  snapshot: SnapshotInfo,
  job: JobOptions,
): Promise<Verification> {
  const damage: Damage[] = [];
  const recorded: string[] = [];
  for (const [index, { destination }] of manifest.mounts.entries()) {
    using holder = await ifPresent(openHolder(store, manifest, index));
    using tree = holder && (await ifPresent(holder.child(String(index))));
    if (!holder || !tree) {
      damage.push({ path: destination, problem: 'missing' });
      continue;
    }
    const checksums = await readChecksums(holder, index);
    if (!checksums) continue;
    recorded.push(checksums.recordedAt);
    for (const [path, problem] of await findDamage(tree, checksums, job))
      damage.push({ path: pathInContainer(destination, path), problem });
  }
  const isComplete = recorded.length === manifest.mounts.length;
  return {
    snapshot,
    status: damage.length > 0 ? 'damaged' : isComplete ? 'intact' : 'unrecorded',
    recordedAt: recorded[0],
    damage: damage.sort((a, b) => (a.path < b.path ? -1 : 1)).slice(0, MOST_LISTED),
    damagedFiles: damage.length,
  };
}
