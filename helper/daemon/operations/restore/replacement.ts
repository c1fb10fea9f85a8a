import { join } from 'node:path';
import { redoes } from '../../catalog/describe';
import type { Expiry } from '../../catalog/expiry';
import { unusedName } from '../../catalog/names';
import { recordOf } from '../../discovery/data-mounts';
import { newManifest } from '../../discovery/new-manifest';
import { applyConversions } from '../../discovery/reconcile';
import { savedFiles } from '../../discovery/saved-files';
import { loginDigest, setupOf } from '../../discovery/setup';
import { isSnapshot, worthOf, type Manifest } from '../../store/manifest';
import {
  identitiesAt,
  readLiveRecord,
  writeLiveRecords,
  type LiveRecord,
} from '../../store/origins';
import { releaseStandby, type Standby } from '../../store/standby';
import { newId, type Store } from '../../store/store';
import { openTree, syncTreeSets } from '../../store/tree-set';
import type { WriteCount } from '../../store/write-marks';
import type { Work } from '../../transactions/exchange';
import { mapSettled } from '../../util/map-settled';
import type { Restore, RestorePart } from './check';

/** How long an undo point can stand in for a new one with the same data. It expires sooner. */
const STANDS_IN_MS = 24 * 3600_000;

/** One database's part of a restore, with the undo point that it leaves. */
export interface Replacement extends RestorePart, Expiry {
  standby: Standby;
  /** It references the standby's tree set, which holds the old trees once they are exchanged. */
  undoPoint: Manifest;
  /** Where the data that it replaces came from. */
  live: LiveRecord;
  /** A snapshot or undo point that also holds that data, if nothing has been written since. */
  original?: Manifest;
  /** What could be learnt only while the old server ran. `isUnderTest`: its tests had not ended. */
  lastLook?: { isUnderTest: boolean; count?: WriteCount };
  /** The run of tests that the new data is for. */
  testRun?: string;
}

export function standbyOf({ standby, target }: RestorePart): Standby {
  if (!standby) throw new Error(`The snapshot of ${target.owner} has not been copied`);
  return standby;
}

export async function replacementFor(
  { context, store, request, catalog, group }: Restore,
  part: RestorePart,
  { expired, losses }: Expiry,
): Promise<Replacement> {
  const { target, manifest, mounts } = part;
  const { isUndo } = request;
  const standby = standbyOf(part);
  const live = await readLiveRecord(store, { owner: target.owner, mounts });
  // Data that tests restore from an undo point or a checkpoint still counts as a person's.
  const testRun = isSnapshot(manifest) ? request.testRun : undefined;
  const undoPoint = await newManifest(target, catalog, {
    ...group,
    id: standby.id,
    name: unusedName('undo-', catalog),
    kind: 'undo',
    mode: 'stop',
    method: standby.method,
    mounts: mounts.map((mount) => ({ ...recordOf(mount), depot: mount.stagingRoot })),
    // A snapshot without `leftOut` replaces every mount that it holds, and so must its undo point.
    leftOut: manifest.leftOut && [],
    setup: await setupOf(context, target.database),
    logins: await loginDigest(target.database, newId()),
    undo: {
      restored: manifest.name,
      isUndo,
      isRedo: (isUndo && redoes(manifest)) || undefined,
      wasUndoPoint: manifest.kind === 'undo' || undefined,
      byTests: testRun !== undefined || undefined,
      isKept: true,
      liveMs: 0,
      origin: { snapshot: live.snapshot, saved: live.saved, branch: live.branch },
    },
  });
  const original = catalog.find(
    ({ manifest: each, problem }) =>
      each.id === live.copy?.id && !problem && outlivesUndoPoint(each) && !expired.includes(each),
  )?.manifest;
  return { ...part, standby, expired, losses, undoPoint, live, original, testRun };
}

const outlivesUndoPoint = (manifest: Manifest): boolean =>
  isSnapshot(manifest) ||
  manifest.pinned ||
  (manifest.kind === 'undo' &&
    worthOf(manifest) === 'work' &&
    Date.now() - Date.parse(manifest.createdAt) < STANDS_IN_MS);

/** Writes all that has to be on the disk before an exchange, besides the intent. */
export async function journalUndoPoints(
  { store, transaction }: Work,
  replacements: Replacement[],
): Promise<void> {
  const steps = replacements.flatMap((replacement) => {
    const { target, standby, undoPoint } = replacement;
    const { inPlace } = transaction.intent.swaps.find(({ owner }) => owner === target.owner) ?? {};
    return [
      transaction.prepare(undoPoint).then(() => store.journal.sync()),
      releaseStandby(store, target.owner, standby.id).then(() => convert(store, replacement)),
      // Without these records, the new data counts as the user's own work, which is the safe side.
      liveRecordsOf(store, replacement, inPlace && [...inPlace.path, inPlace.gate].join('/'))
        .then((records) => writeLiveRecords(store, target.owner, records))
        .catch(() => undefined),
    ];
  });
  await mapSettled(steps, (step) => step);
}

/** Changes the copy that is about to become live, durably. A transaction must own it by now. */
async function convert(
  store: Store,
  { target, manifest, standby, conversions }: Replacement,
): Promise<void> {
  if (conversions.length === 0) return;
  const { container, dataPath } = target.database;
  const files = await savedFiles(store, container, manifest, standby);
  await applyConversions(files, dataPath, conversions);
  await syncTreeSets(store, [standby]);
}

/** The origins of the new and the old data. In a reload, the folder `within` tells the two apart. */
async function liveRecordsOf(
  store: Store,
  replacement: Replacement,
  within?: string,
): Promise<LiveRecord[]> {
  const { mounts, standby, live } = replacement;
  const treesAt = async (tops: string[]): Promise<string[]> =>
    (await identitiesAt(tops.map((top) => join(top, within ?? '')))).map(({ tree }) => tree);
  const tops = await mapSettled([...mounts.keys()], async (index) => {
    using tree = await openTree(store, standby, index);
    return tree.path;
  });
  return [
    { ...recordAfter(replacement), within, trees: await treesAt(tops) },
    { ...live, within, trees: await treesAt(mounts.map(({ hostPath }) => hostPath)) },
  ];
}

/** Restoring a snapshot by hand does not move the data to the branch that it was taken on. */
function recordAfter({ manifest, live, expired, testRun }: Replacement): Omit<LiveRecord, 'trees'> {
  const { id, name, kind, branch, undo } = manifest;
  const now = new Date();
  const at = now.toISOString();
  const origin =
    kind === 'undo'
      ? undo?.origin
      : {
          snapshot: { id, name, restoredAt: at },
          branch: (kind === 'automatic' && branch) || live.branch,
        };
  const holder = (kind === 'undo' && undo?.sameAs) || (expired.includes(manifest) ? undefined : id);
  return {
    ...origin,
    since: now.getTime(),
    copy: holder ? { id: holder, at } : undefined,
    testRun,
  };
}
