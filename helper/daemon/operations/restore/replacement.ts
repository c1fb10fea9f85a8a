import { join } from 'node:path';
import { undoDescription } from '../../catalog/describe';
import { ofOwner } from '../../catalog/lookup';
import { freshName } from '../../catalog/names';
import { expiredUndoPoints, startsSeries } from '../../catalog/undo-retention';
import type { Context } from '../../context/context';
import type { Operation } from '../../context/operation';
import { mountsOf } from '../../discovery/compatibility';
import { recordOf, type DataMount } from '../../discovery/data-mounts';
import { newManifest } from '../../discovery/new-manifest';
import { loginDigest, setupOf } from '../../discovery/setup';
import type { Conversion } from '../../engines/engine';
import { Directory } from '../../store/directory';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import { identitiesAt, readLiveRecord, type LiveRecord } from '../../store/origins';
import type { Standby } from '../../store/standby';
import { newId, type Store } from '../../store/store';
import { openTree } from '../../store/tree-set';
import { mapSettled } from '../../util/map-settled';
import type { Choice } from './choose';

/** All that a restore does to one target. */
export interface Replacement extends Choice {
  mounts: DataMount[];
  standby: Standby;
  conversions: Conversion[];
  /** It references the standby's tree set, which holds the old trees once they are exchanged. */
  undoPoint: Manifest;
  /** Undo points that this restore makes surplus. */
  expired: Manifest[];
  /** Where the data that it replaces came from. */
  live: LiveRecord;
}

export interface RestoreContext {
  context: Context;
  store: Store;
  operation: Operation;
  /** The targets' snapshots, newest first. */
  catalog: CatalogEntry[];
  group: Pick<Manifest, 'group' | 'groupSize'>;
  /** The undo point that is restored is used up. */
  isUndo: boolean;
  /** When the request came, before any waiting or copying. */
  requestedAt: number;
}

export async function replacementFor(
  choice: Choice & Pick<Replacement, 'standby' | 'conversions'>,
  restoreContext: RestoreContext,
): Promise<Replacement> {
  const { target, manifest, standby } = choice;
  const mounts = mountsOf(target, manifest);
  const { undoPoint, expired, live } = await draftUndoPoint(choice, standby, restoreContext);
  return { ...choice, mounts, undoPoint, expired, live };
}

/** Where the new data and the old came from. `within` is a folder that moves, if the tops stay. */
export async function liveRecordsOf(
  store: Store,
  { manifest, mounts, standby, live }: Replacement,
  within?: string,
): Promise<LiveRecord[]> {
  const treesAt = async (tops: string[]): Promise<string[]> =>
    (await identitiesAt(tops.map((top) => join(top, within ?? '')))).map(({ tree }) => tree);
  const tops = await mapSettled([...mounts.keys()], async (index) => {
    using tree = await openTree(store, standby, index);
    return tree.path;
  });
  return [
    { ...recordAfter(manifest, live), within, trees: await treesAt(tops) },
    { ...live, within, trees: await treesAt(mounts.map(({ hostPath }) => hostPath)) },
  ];
}

/** Writes nothing, and warns of the kept undo points that the new one pushes out. */
export async function draftUndoPoint(
  { target, manifest }: Choice,
  { id, method }: Pick<Standby, 'id' | 'method'>,
  { context, store, operation, catalog, group, isUndo, requestedAt }: RestoreContext,
): Promise<Pick<Replacement, 'undoPoint' | 'expired'> & { live: LiveRecord }> {
  const mounts = mountsOf(target, manifest);
  const own = ofOwner(catalog, target.owner);
  const paths = mounts.map(({ hostPath }) => hostPath);
  const live = await readLiveRecord(store, target.owner, paths);
  const undoPoint = await newManifest(target, catalog, {
    ...group,
    id,
    name: freshName('undo-', catalog),
    kind: 'undo',
    mode: 'stop',
    method,
    mounts: mounts.map((mount) => ({ ...recordOf(mount), depot: mount.stagingRoot })),
    // It is restored whole only if the restore that made it was.
    leftOut: manifest.leftOut && [],
    setup: await setupOf(context, target.database),
    logins: await loginDigest(target.database, newId()),
    undo: {
      restored: manifest.name,
      isUndo,
      wasUndoPoint: manifest.kind === 'undo' || undefined,
      isKept: startsSeries(own, live, requestedAt),
      liveMs: live.earlierMs + Math.max(requestedAt - live.since, 0),
      origin: { snapshot: live.snapshot, saved: live.saved, branch: live.branch },
    },
  });

  using first = await Directory.open(paths[0] ?? store.root.path);
  const expired = expiredUndoPoints(
    own,
    { restored: manifest, added: undoPoint },
    await first.space(),
  );
  for (const { manifest: point, reason } of expired) {
    const what = undoDescription(point) ?? 'before a restore';
    if (reason)
      operation.warn(
        `This restore deletes the undo point "${point.name}" of ${target.owner}, from ${what}, because ${reason}. Pinned ones stay.`,
      );
  }
  return { undoPoint, live, expired: expired.map((each) => each.manifest) };
}

/** Restoring a snapshot by hand does not move the data to the branch that it was taken on. */
function recordAfter(
  { id, name, kind, branch, undo }: Manifest,
  live: LiveRecord,
): Omit<LiveRecord, 'trees'> {
  const now = new Date();
  const origin =
    kind === 'undo'
      ? undo?.origin
      : {
          snapshot: { id, name, restoredAt: now.toISOString() },
          branch: (kind === 'automatic' && branch) || live.branch,
        };
  return {
    ...origin,
    since: now.getTime(),
    earlierMs: undo?.liveMs ?? 0,
    isFixture: kind === 'manual',
  };
}
