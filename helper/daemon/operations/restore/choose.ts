// Which snapshot each member of a restore gets.
import { RewindError, type Target } from '../../../protocol';
import { readCatalog } from '../../store/catalog';
import { lockKey } from '../../store/locks';
import type { Found, Manifest } from '../../store/manifest';
import { ownerKey, type Store } from '../../store/store';
import { findNamed, noSuchSnapshot, usable } from '../../catalog/names';
import type { Operation } from '../../context/operation';
import type { Member, Plan } from '../../discovery/plan';

export interface Choice {
  member: Member;
  manifest: Manifest;
}

/** Picks the one that names the restore, from the members' snapshots, newest first. */
export type Picker = (found: Found[]) => Found;

const labelOf = ({ container, project }: Target): string =>
  container ?? `the project ${project ?? ''}`;

export function byName(target: Target, name: string | undefined): Picker {
  return (found) => {
    const eligible = found.filter(({ manifest }) => target.project === undefined || manifest.group);
    const latest = (kind: string): Found | undefined =>
      eligible.find(({ manifest }) => manifest.kind === kind);
    const picked =
      name === undefined ? (latest('manual') ?? latest('automatic')) : findNamed(found, name);
    if (picked) return picked;
    throw noSuchSnapshot(labelOf(target), name, found);
  };
}

export function newestUndoPoint(target: Target): Picker {
  return (found) => {
    const picked = found.find(({ manifest }) => manifest.kind === 'undo');
    if (picked) return picked;
    throw new RewindError(
      'nothingToUndo',
      `There is no restore to undo for ${labelOf(target)}.`,
      'An undo point is made by each restore.',
    );
  };
}

/** For each member, the picked snapshot itself or its counterpart. */
export async function choose(
  store: Store,
  { members }: Plan,
  pick: Picker,
): Promise<{ found: Found[]; leader: Manifest; choices: Choice[] }> {
  const owners = members.map(({ owner }) => owner);
  const found = await readCatalog(store, owners);
  const leader = usable(pick(found));
  const { name, kind, group } = leader;
  const choices = members.flatMap((member) => {
    const own = found.filter((each) => each.ownerKey === ownerKey(member.owner));
    const match =
      own.find(
        ({ manifest }) => manifest === leader || (group !== undefined && manifest.group === group),
      ) ?? (kind === 'undo' ? undefined : findNamed(own, name));
    return match ? [{ member, manifest: usable(match) }] : [];
  });
  return { found, leader, choices };
}

/** A standby of the right snapshot that is still being made is waited for, not begun again. */
export async function standbyGoals(
  store: Store,
  plan: Plan,
  pick: Picker,
): Promise<Map<string, string>> {
  const { choices } = await choose(store, plan, pick).catch(() => ({ choices: [] }));
  return new Map(choices.map(({ member, manifest }) => [lockKey.owner(member.owner), manifest.id]));
}

export function requireWholeProject(
  members: Member[],
  choices: Choice[],
  leader: Manifest,
  operation: Operation,
): void {
  const { name, kind, group, groupSize = 1 } = leader;
  const missing = members.filter((member) => !choices.some((choice) => choice.member === member));
  const names = missing.map(({ owner }) => owner).join(', ');
  const inGroup = choices.filter(({ manifest }) => manifest.group === group).length;
  const isWhole =
    group === undefined ? kind === 'undo' || missing.length === 0 : choices.length >= groupSize;
  if (!isWhole) {
    throw new RewindError(
      'snapshotNotFound',
      `"${name}" does not cover the whole project: ${names ? `${names} has no such snapshot` : 'one of its services has no container'}.`,
      'Bring every service up, or restore them one by one.',
    );
  }
  if (names && kind !== 'undo')
    operation.warn(`"${name}" does not include ${names}, which is left as it is.`);
  if (choices.length > 1 && (group === undefined || inGroup < choices.length)) {
    operation.warn(`The snapshots named "${name}" were not taken at one moment.`);
  }
}
