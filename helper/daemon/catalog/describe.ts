// What clients are told about snapshots.
import type { SnapshotInfo } from '../../protocol';
import { readRecent } from '../store/catalog';
import { diskUseOf, readValidMeasurements } from '../store/disk-use';
import {
  isCheckpoint,
  mayHoldWork,
  worthOf,
  type CatalogEntry,
  type Manifest,
} from '../store/manifest';
import { basisOf } from '../store/origins';
import { listRuns } from '../store/runs';
import { ownerKey, type Store } from '../store/store';
import { first } from '../util/first';
import { isSameFolder, type OwnerScope } from './ownership';

const isBeforeTests = (manifest: Manifest): boolean =>
  manifest.kind === 'undo' && manifest.undo?.byTests === true && worthOf(manifest) === 'work';

/** Whether restoring this undo point repeats what an undo took back. */
export const redoes = ({ kind, undo }: Manifest): boolean =>
  kind === 'undo' && undo?.isUndo === true && !undo.isRedo;

/** Says which event made an undo point or a checkpoint. */
export function describePoint(manifest: Manifest): string | undefined {
  const { kind, undo } = manifest;
  if (isCheckpoint(manifest)) return 'before a run';
  if (kind !== 'undo' || !undo) return undefined;
  if (isBeforeTests(manifest)) return 'your data before the tests';
  if (undo.isRedo) return 'before a redo';
  return undo.isUndo || undo.wasUndoPoint ? 'before an undo' : `before restoring ${undo.restored}`;
}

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
    const holds = kind === 'undo' ? worthOf(manifest) : undefined;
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
      description: wasWritten ? 'before a run that wrote here' : describePoint(manifest),
      imported: manifest.imported,
      formerName: kind === 'automatic' ? manifest.replaced?.name : undefined,
      heldSnapshot:
        kind === 'undo' ? basisOf(manifest.undo?.origin ?? {})?.snapshot.name : undefined,
      holds,
      beforeTests: isBeforeTests(manifest) || undefined,
      redoes: redoes(manifest) || undefined,
      kept: (holds ? mayHoldWork(holds) : wasWritten) || undefined,
      lastUsedAt: lastUsed.get(id),
      disk: diskUseOf(measurements.get(key), id),
    };
  });
}

/** Marks the snapshots that were taken in another folder than their owner's present one. */
export async function markForeign(
  snapshots: SnapshotInfo[],
  present: OwnerScope[],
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

export const describeOne = async (store: Store, manifest: Manifest): Promise<SnapshotInfo> =>
  first(await describeAll(store, [manifest]));
