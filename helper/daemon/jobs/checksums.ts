import { holdForReading } from '../catalog/reading';
import { noSpace, RESERVE_BYTES } from '../catalog/space';
import type { Scope } from '../context/scope';
import { hasChecksums, recordChecksums } from '../store/checksums';
import { ifPresent } from '../store/directory';
import { acquireLocks } from '../store/locks';
import type { Manifest } from '../store/manifest';
import { openHolder } from '../store/tree-set';
import type { JobOptions } from '../store/trees';

const CHECKSUM_BYTES_PER_FILE = 256;

/** Records checksums for the trees that have none. Gives true if it recorded any. */
export async function recordMissing(
  scope: Scope,
  manifest: Manifest,
  job: JobOptions,
): Promise<boolean> {
  let recorded = false;
  for (const index of manifest.mounts.keys()) {
    using holder = await ifPresent(openHolder(scope.store, manifest, index));
    if (!holder || (await hasChecksums(holder, index))) continue;
    using held = await holdForReading(scope, manifest, job.signal);
    using _alone = await acquireLocks(scope.store, [`checksums:${manifest.id}`], job);
    if (!held || (await hasChecksums(holder, index))) continue;
    const needed = RESERVE_BYTES + manifest.files * CHECKSUM_BYTES_PER_FILE;
    const { freeBytes } = await holder.space();
    if (freeBytes < needed) throw noSpace(holder.path, needed, freeBytes);
    await recordChecksums(holder, index, job);
    recorded = true;
  }
  return recorded;
}
