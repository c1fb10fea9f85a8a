import type { Damage, Params, SnapshotInfo, Verification, VerifyResult } from '../../protocol';
import { describeAll } from '../catalog/describe';
import { chooseSnapshots } from '../catalog/lookup';
import { holdForReading } from '../catalog/reading';
import { readOwned } from '../catalog/ownership';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { resolveOwners } from '../discovery/resolve';
import { recordMissing } from '../jobs/checksums';
import { findDamage, readChecksums } from '../store/checksums';
import { ifPresent } from '../store/directory';
import type { Manifest } from '../store/manifest';
import type { Store } from '../store/store';
import { openHolder } from '../store/tree-set';
import { pathInContainer, type JobOptions } from '../store/trees';

const MOST_LISTED = 1000;

export async function verify(
  context: Context,
  params: Params<'verify'>,
  operation: Operation,
): Promise<VerifyResult> {
  using store = await context.openStore();
  const catalog = await readOwned(store, await resolveOwners(context, store, params), params.name);
  const manifests = chooseSnapshots(catalog, params, params.name);
  const described = await describeAll(store, manifests);
  const snapshots: Verification[] = [];
  operation.enter('verifying');
  for (const [index, manifest] of manifests.entries()) {
    const job = operation.job(manifest.bytes);
    using held = await holdForReading(context, store, manifest, operation.signal);
    const snapshot = described[index];
    if (!held || !snapshot) continue;
    if (params.record && (await recordMissing(context, store, manifest, job)))
      operation.warn(`The checksums of "${manifest.name}" are new: they show no earlier damage.`);
    const verification = await check(store, manifest, snapshot, job);
    if (verification.status === 'unrecorded')
      operation.warn('Checksums are recorded while Rewind is idle, or at once with --record.');
    snapshots.push(verification);
  }
  return { snapshots, ...operation.timing() };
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
