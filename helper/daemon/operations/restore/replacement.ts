import { ofOwner } from '../../catalog/lookup';
import { freshName } from '../../catalog/names';
import { expiredUndoPoints } from '../../catalog/retention';
import { mountsOf } from '../../discovery/compatibility';
import { recordOf, type DataMount } from '../../discovery/data-mounts';
import { newManifest } from '../../discovery/new-manifest';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import type { Standby } from '../../store/standby';
import type { Choice } from './choose';

/** All that a restore does to one target. */
export interface Replacement extends Choice {
  mounts: DataMount[];
  standby: Standby;
  /** It references the standby's tree set, which holds the old trees once they are exchanged. */
  undoPoint: Manifest;
  /** Undo points that this restore makes surplus. */
  expired: Manifest[];
}

export interface RestoreContext {
  /** The targets' snapshots, newest first. */
  catalog: CatalogEntry[];
  group: Pick<Manifest, 'group' | 'groupSize'>;
  /** The undo point that is restored is used up. */
  isUndo: boolean;
}

export async function replacementFor(
  { target, manifest }: Choice,
  standby: Standby,
  { catalog, group, isUndo }: RestoreContext,
): Promise<Replacement> {
  const mounts = mountsOf(target, manifest);
  const undoPoint = await newManifest(target, catalog, {
    ...group,
    id: standby.id,
    name: freshName('undo-', catalog),
    kind: 'undo',
    mode: 'stop',
    method: standby.method,
    mounts: mounts.map((mount) => ({ ...recordOf(mount), depot: mount.stagingRoot })),
  });
  const own = ofOwner(catalog, target.owner);
  return {
    target,
    manifest,
    mounts,
    standby,
    undoPoint,
    expired: expiredUndoPoints(own, manifest, isUndo),
  };
}
