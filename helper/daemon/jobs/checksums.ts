import { usableIn } from '../catalog/lookup';
import { holdForReading } from '../catalog/reading';
import { noSpace, RESERVE_BYTES } from '../catalog/space';
import type { Scope } from '../context/scope';
import { readCatalog } from '../store/catalog';
import {
  hasChecksums,
  readChecksums,
  recordChecksums,
  type ChecksummedTree,
} from '../store/checksums';
import { ifPresent } from '../store/directory';
import { acquireLocks } from '../store/locks';
import type { Manifest } from '../store/manifest';
import type { Store } from '../store/store';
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
    using base = await openChecksummed(scope.store, manifest, index);
    await recordChecksums(holder, index, job, base);
    recorded = true;
  }
  return recorded;
}

/** The owner's newest copy of that mount with checksums. Without reflinks it shares most files. */
async function openChecksummed(
  store: Store,
  { owner, mounts, method }: Manifest,
  own: number,
): Promise<ChecksummedTree | undefined> {
  if (method === 'reflink') return undefined;
  for (const other of usableIn(await readCatalog(store, [owner]))) {
    const index = other.mounts.findIndex((each) => each.destination === mounts[own]?.destination);
    if (other.kind === 'undo' || index < 0) continue;
    // What is wrong with another snapshot is for `verify` to say.
    using holder = await openHolder(store, other, index).catch(() => undefined);
    const checksums = holder && (await readChecksums(holder, index).catch(() => undefined));
    const tree = checksums && (await ifPresent(holder.child(String(index))));
    if (tree) return { tree, checksums, [Symbol.dispose]: () => tree[Symbol.dispose]() };
  }
  return undefined;
}
