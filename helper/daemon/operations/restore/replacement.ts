import type { Found, Manifest } from '../../store/manifest';
import type { Standby } from '../../store/standby';
import { ownerKey } from '../../store/store';
import { newManifest } from '../../catalog/describe';
import { freshName, surplus, UNDO_POINTS_KEPT } from '../../catalog/names';
import { recordOf, type DataMount } from '../../discovery/data-mounts';
import type { Choice } from './choose';
import { mountsOf } from '../../discovery/compatibility';

/** All that a restore does to one member. */
export interface Replacement extends Choice {
  mounts: DataMount[];
  standby: Standby;
  /** For the standby's bundle, which holds the old trees once they are exchanged. */
  undoPoint: Manifest;
  /** Undo points that this restore makes surplus. */
  expired: Manifest[];
}

export interface Occasion {
  /** The members' snapshots, newest first. */
  found: Found[];
  group: Pick<Manifest, 'group' | 'groupSize'>;
  /** The undo point that is restored gives way to the new one. */
  isUndo: boolean;
}

export async function replacementFor(
  { member, manifest }: Choice,
  standby: Standby,
  { found, group, isUndo }: Occasion,
): Promise<Replacement> {
  const mounts = mountsOf(member, manifest);
  const undoPoint = await newManifest(member, found, {
    ...group,
    id: standby.id,
    name: freshName('undo-', found),
    kind: 'undo',
    mode: 'stop',
    method: standby.method,
    mounts: mounts.map((mount) => ({ ...recordOf(mount), depot: mount.stage })),
  });
  const usedUp = isUndo && !manifest.pinned ? [manifest] : [];
  const others = found.filter(
    (each) => each.ownerKey === ownerKey(member.owner) && !usedUp.includes(each.manifest),
  );
  const tooOld = surplus(others, 'undo', UNDO_POINTS_KEPT - 1).filter((each) => each !== manifest);
  return { member, manifest, mounts, standby, undoPoint, expired: [...usedUp, ...tooOld] };
}
