// Applies `point-retention.ts` to an owner's catalog, and warns of any work that would be lost.
import type { Worth } from '../../protocol';
import type { Scope } from '../context/scope';
import { Directory } from '../store/directory';
import { measureOwned, treeSetsOf } from '../store/disk-use';
import {
  isCheckpoint,
  isProjectPart,
  isSnapshot,
  mayHoldWork,
  worthOf,
  type CatalogEntry,
  type Manifest,
} from '../store/manifest';
import { listRuns, type Run } from '../store/runs';
import type { Store } from '../store/store';
import { mapSettled } from '../util/map-settled';
import { describePoint } from './describe';
import { usableIn } from './lookup';
import { expiredPoints, KEPT_DAYS, KEPT_MS, type Cause, type Point } from './point-retention';
import { generousReserve, giveUpKeptTrees, isDiskShort, makeRoom } from './space';

export interface Addition {
  /** The owner's catalog, newest first. */
  catalog: CatalogEntry[];
  kind: Point['kind'];
  mounts: { hostPath: string; reflinks: boolean }[];
  /** The new point is part of a point of the whole project. */
  isOfProject?: boolean;
  /** The point that is being restored. It does not expire, unless it is also `usedUp`. */
  restored?: Manifest;
  usedUp?: Manifest;
  /** A dry run frees no other space first, so it may name more points than would expire. */
  dryRun?: boolean;
}

export interface Expiry {
  expired: Manifest[];
  /** A warning for each expired point that may hold a person's work. */
  losses: string[];
}

const REASONS = {
  age: `it is more than ${KEPT_DAYS} days old`,
  disk: 'the disk is nearly full',
};

/** A checkpoint matters only if a run has written over its data, or may yet. */
function worthAmong(runs: Run[], manifest: Manifest): Worth {
  if (!isCheckpoint(manifest)) return worthOf(manifest);
  if (!runs.some(({ checkpoint }) => checkpoint === manifest.id)) return 'tests';
  return manifest.checkpoint?.liveMs === 0 ? 'unknown' : 'work';
}

/** The caller holds the owner's lock, and retires the expired points as it adds the new one. */
export async function planExpiry(scope: Scope, addition: Addition): Promise<Expiry> {
  const { store } = scope;
  using disk = await Directory.open(addition.mounts[0]?.hostPath ?? store.root.path);
  const reserve = generousReserve((await disk.space()).totalBytes);
  if (!addition.dryRun) await giveUpKeptTrees(scope, disk, reserve);
  let causes = await chooseExpired(store, disk, addition);
  if (!addition.dryRun && [...causes.values()].includes('disk')) {
    await makeRoom(scope, disk, reserve);
    causes = await chooseExpired(store, disk, addition);
  }
  const verb = addition.kind === 'undo' ? 'restore' : 'run';
  return {
    expired: [...causes.keys()],
    losses: [...causes].flatMap(([manifest, cause]) =>
      cause === 'surplus'
        ? []
        : `This ${verb} deletes "${manifest.name}" of ${manifest.owner} (${describePoint(manifest) ?? 'an undo point'}), because ${REASONS[cause]}. It may hold your work. Pinned and renamed ones stay.`,
    ),
  };
}

async function chooseExpired(
  store: Store,
  disk: Directory,
  { catalog, kind, mounts, isOfProject, restored, usedUp }: Addition,
): Promise<Map<Manifest, Cause>> {
  const manifests = usableIn(catalog);
  const runs = manifests.some(isCheckpoint) ? await listRuns(store) : [];
  const ageOf = ({ createdAt }: Manifest): number => Date.now() - Date.parse(createdAt);
  // Work on one database must not delete its part of the whole project's latest undo point.
  const part = manifests.find((each) => each.kind === 'undo' && isProjectPart(each));
  const needed = [restored, !isOfProject && part && ageOf(part) < KEPT_MS && part];
  const points = manifests
    .filter((manifest) => !isSnapshot(manifest) && manifest !== usedUp)
    .map((manifest) => ({
      manifest,
      kind: isCheckpoint(manifest) ? ('checkpoint' as const) : ('undo' as const),
      worth: worthAmong(runs, manifest),
      ageMs: ageOf(manifest),
      freesBytes: 0,
      isNeeded: manifest.pinned || needed.includes(manifest),
    }));
  const space = await disk.space();
  if (isDiskShort(space) && points.filter(({ worth }) => mayHoldWork(worth)).length > 1) {
    const groups = await mapSettled(manifests, (manifest) => treeSetsOf(store, manifest));
    const livePaths = mounts.map(({ hostPath }) => hostPath);
    const { frees } = await measureOwned(store, { groups }, livePaths, {});
    for (const point of points) point.freesBytes = frees[point.manifest.id] ?? 0;
  }
  const copyBytes = mounts.every(({ reflinks }) => reflinks) ? 0 : (manifests[0]?.bytes ?? 0);
  const causes = new Map<Manifest, Cause>(usedUp ? [[usedUp, 'surplus']] : []);
  for (const [{ manifest }, cause] of expiredPoints(points, kind, { ...space, copyBytes }))
    causes.set(manifest, cause);
  return causes;
}
