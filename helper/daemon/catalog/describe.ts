// What clients are told about snapshots.
import type { SnapshotInfo } from '../../protocol';
import { readRecent } from '../store/catalog';
import { diskUseOf, readValidMeasurements } from '../store/disk-use';
import { isCheckpoint, type CatalogEntry, type Manifest } from '../store/manifest';
import { basisOf } from '../store/origins';
import { listRuns } from '../store/runs';
import { ownerKey, type Store } from '../store/store';
import { isSameFolder, type Scope } from './ownership';
import { isKept } from './undo-retention';

export const undoDescription = ({ kind, undo }: Manifest): string | undefined =>
  kind !== 'undo' || !undo
    ? undefined
    : undo.isUndo || undo.wasUndoPoint
      ? 'before an undo'
      : `before restoring ${undo.restored}`;

export async function describeEntries(
  store: Store,
  catalog: CatalogEntry[],
): Promise<SnapshotInfo[]> {
  const keys = [...new Set(catalog.map((each) => each.ownerKey))];
  const [recents, measurements, runs] = await Promise.all([
    Promise.all(keys.map((key) => readRecent(store, key))),
    readValidMeasurements(store, keys),
    catalog.some(({ manifest }) => isCheckpoint(manifest)) ? listRuns(store) : [],
  ]);
  const lastUsed = new Map(recents.map((recent) => [recent?.snapshot, recent?.at]));
  return catalog.map(({ manifest, problem, ownerKey: key }) => {
    const { id, name, kind, createdAt, owner, container, project, service, group } = manifest;
    const { engine, engineVersion, image, method, mode, bytes, files, branch, pinned } = manifest;
    const isPoint = isCheckpoint(manifest);
    const wasWritten = isPoint && runs.some(({ checkpoint, wrote }) => checkpoint === id && wrote);
    return {
      id,
      name,
      kind: isPoint ? 'checkpoint' : kind,
      createdAt,
      owner,
      container,
      project,
      service,
      folder: manifest.folder,
      compose: manifest.compose,
      group,
      engine,
      engineVersion,
      image,
      method,
      mode,
      bytes,
      files,
      branch,
      pinned,
      problem,
      mounts: manifest.mounts.map(({ destination }) => destination),
      description: isPoint
        ? `before a run${wasWritten ? ' that wrote here' : ''}`
        : undoDescription(manifest),
      formerName: kind === 'automatic' ? manifest.replaced?.name : undefined,
      heldSnapshot:
        kind === 'undo' ? basisOf(manifest.undo?.origin ?? {})?.snapshot.name : undefined,
      kept: isKept(manifest) || wasWritten || undefined,
      lastUsedAt: lastUsed.get(id),
      disk: diskUseOf(measurements.get(key), id),
    };
  });
}

/** Marks the snapshots that are of another folder than their owner's present container. */
export async function markForeign(
  snapshots: SnapshotInfo[],
  present: Scope[],
): Promise<SnapshotInfo[]> {
  const folders = new Map(present.map(({ owner, folder }) => [owner, folder]));
  return Promise.all(
    snapshots.map(async (each) =>
      (await isSameFolder(each.folder, folders.get(each.owner)))
        ? each
        : { ...each, foreign: true as const },
    ),
  );
}

export const describeAll = (store: Store, manifests: Manifest[]): Promise<SnapshotInfo[]> =>
  describeEntries(
    store,
    manifests.map((manifest) => ({ manifest, ownerKey: ownerKey(manifest.owner) })),
  );

export async function describeOne(store: Store, manifest: Manifest): Promise<SnapshotInfo> {
  const [described] = await describeAll(store, [manifest]);
  if (!described) throw new Error(`Snapshot ${manifest.id} has no description`);
  return described;
}
