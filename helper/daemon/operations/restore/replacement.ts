import { join } from 'node:path';
import { redoes } from '../../catalog/describe';
import { planExpiry, type Expiry } from '../../catalog/expiry';
import { ofOwner } from '../../catalog/lookup';
import { freshName } from '../../catalog/names';
import type { Context } from '../../context/context';
import type { Operation } from '../../context/operation';
import { mountsOf } from '../../discovery/compatibility';
import { recordOf, type DataMount } from '../../discovery/data-mounts';
import { newManifest } from '../../discovery/new-manifest';
import { loginDigest, setupOf } from '../../discovery/setup';
import type { Conversion } from '../../engines/engine';
import {
  isPart,
  isSnapshot,
  worthOf,
  type CatalogEntry,
  type Manifest,
} from '../../store/manifest';
import { identitiesAt, readLiveRecord, type LiveRecord } from '../../store/origins';
import type { Standby } from '../../store/standby';
import { newId, type Store } from '../../store/store';
import { openTree } from '../../store/tree-set';
import type { WriteCount } from '../../store/write-marks';
import { mapSettled } from '../../util/map-settled';
import type { Choice } from './choose';

/** An older undo point would expire too long before a new one with the same data. */
const STANDS_IN_MS = 24 * 3600_000;

/** All that a restore does to one target. */
export interface Replacement extends Choice, Expiry {
  mounts: DataMount[];
  standby: Standby;
  conversions: Conversion[];
  /** It references the standby's tree set, which holds the old trees once they are exchanged. */
  undoPoint: Manifest;
  /** Where the data that it replaces came from. */
  live: LiveRecord;
  /** What also holds that data, if nothing has been written since. */
  original?: Manifest;
  /** What could be learnt only while the old server ran. `isUnderTest`: its tests had not ended. */
  lastLook?: { isUnderTest: boolean; count?: WriteCount };
  /** The run of tests that the new data is for. */
  testRun?: string;
}

export interface RestoreContext {
  context: Context;
  store: Store;
  operation: Operation;
  /** The targets' snapshots, newest first. */
  catalog: CatalogEntry[];
  group: Pick<Manifest, 'group' | 'groupSize'>;
  isUndo: boolean;
  testRun?: string;
  dryRun?: boolean;
}

export async function replacementFor(
  choice: Choice & Pick<Replacement, 'standby' | 'conversions'>,
  restoreContext: RestoreContext,
): Promise<Replacement> {
  const { target, manifest, standby } = choice;
  const { context, store, catalog, group, isUndo } = restoreContext;
  const mounts = mountsOf(target, manifest);
  const paths = mounts.map(({ hostPath }) => hostPath);
  const live = await readLiveRecord(store, target.owner, paths);
  // What tests bring back from an undo point or a checkpoint is a person's data.
  const testRun = isSnapshot(manifest) ? restoreContext.testRun : undefined;
  const undoPoint = await newManifest(target, catalog, {
    ...group,
    id: standby.id,
    name: freshName('undo-', catalog),
    kind: 'undo',
    mode: 'stop',
    method: standby.method,
    mounts: mounts.map((mount) => ({ ...recordOf(mount), depot: mount.stagingRoot })),
    // It is restored whole only if the restore that made it was.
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
  const expiry = await expiryFor(choice, restoreContext);
  const original = catalog.find(
    ({ manifest: each, problem }) =>
      each.id === live.copy?.id && !problem && lasts(each) && !expiry.expired.includes(each),
  )?.manifest;
  return { ...choice, ...expiry, mounts, undoPoint, live, original, testRun };
}

const lasts = (manifest: Manifest): boolean =>
  isSnapshot(manifest) ||
  manifest.pinned ||
  (manifest.kind === 'undo' &&
    worthOf(manifest) === 'work' &&
    Date.now() - Date.parse(manifest.createdAt) < STANDS_IN_MS);

/** Also warns of the points with a person's work that go. */
export async function expiryFor(
  { target, manifest }: Choice,
  { context, store, operation, catalog, group, isUndo, dryRun }: RestoreContext,
): Promise<Expiry> {
  const isOfProject = group.group !== undefined;
  // The undo of one database leaves the project's point whole.
  const isUsedUp = isUndo && !manifest.pinned && (!isPart(manifest) || isOfProject);
  const expiry = await planExpiry(context, store, {
    catalog: ofOwner(catalog, target.owner),
    kind: 'undo',
    mounts: mountsOf(target, manifest),
    isOfProject,
    restored: manifest,
    usedUp: isUsedUp ? manifest : undefined,
    dryRun,
  });
  for (const loss of expiry.losses) operation.warn(loss);
  return expiry;
}

/** Where the new data and the old came from. `within` is a folder that moves, if the tops stay. */
export async function liveRecordsOf(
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
