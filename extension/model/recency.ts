// What the user most likely means: what belongs to this workspace, then what was used last.
import type { LiveState, SnapshotInfo } from '../../helper/protocol';
import type { Catalog } from './catalog';
import {
  isInWorkspace,
  isUsable,
  snapshotNode,
  type DatabaseNode,
  type SnapshotNode,
  type TargetNode,
} from './nodes';

const usedAt = (snapshot?: SnapshotInfo): string => snapshot?.lastUsedAt ?? '';
const lastUsedOf = (target: TargetNode): SnapshotInfo | undefined => target.snapshots.find(usedAt);

const rankOf = (target: TargetNode): number =>
  target.kind === 'project' ? 0 : target.isVolume ? 2 : 1;

/** Every database, and each project that has several. */
export function likeliestTargets({ roots, databases }: Catalog): TargetNode[] {
  const projects = roots.filter((root) => root.kind === 'project');
  const groups = projects.flatMap(({ snapshots }) => snapshots.filter(usedAt));
  // What was used as one unit was used at one time.
  const timeOf = (target: TargetNode): string => {
    const snapshot = lastUsedOf(target);
    return usedAt(groups.find(({ group }) => group === snapshot?.group) ?? snapshot);
  };
  return [
    ...databases,
    ...projects.filter((each) => each.databases.length > 1 || each.snapshots.length > 0),
  ].sort(
    (a, b) =>
      Number(isInWorkspace(b)) - Number(isInWorkspace(a)) ||
      timeOf(b).localeCompare(timeOf(a)) ||
      rankOf(a) - rankOf(b),
  );
}

/**
 * The helper knows only each database's latest, and what its undo points were made for. `restored`
 * adds this editor's own restores, by the id of the snapshot.
 */
export function byRecentUse(
  nodes: SnapshotNode[],
  restored: Partial<Record<string, string>>,
): SnapshotNode[] {
  const timeOf = ({ target, snapshot }: SnapshotNode): string =>
    [
      usedAt(snapshot),
      restored[snapshot.id] ?? '',
      // Nobody used what a tool saved on its own.
      snapshot.kind === 'manual' ? snapshot.createdAt : '',
      target.undoPoints.find(
        ({ description }) => description === `before restoring ${snapshot.name}`,
      )?.createdAt ?? '',
    ].reduce((latest, time) => (time > latest ? time : latest));
  const times = new Map(nodes.map((node) => [node, timeOf(node)]));
  return nodes.toSorted(
    (a, b) =>
      Number(isInWorkspace(b.target)) - Number(isInWorkspace(a.target)) ||
      (times.get(b) ?? '').localeCompare(times.get(a) ?? ''),
  );
}

/** Those whose origin is known. First is the one used last, or one used with it that has changed. */
export function likeliestLive({ databases }: Catalog): DatabaseNode[] {
  const known = databases.filter(({ container }) => container?.live);
  const own = databases.some(isInWorkspace) ? known.filter(isInWorkspace) : known;
  const liveOf = ({ container }: DatabaseNode): LiveState | undefined => container?.live;
  const [latest] = own.toSorted((a, b) => (liveOf(b)?.at ?? '').localeCompare(liveOf(a)?.at ?? ''));
  const scoreOf = (each: DatabaseNode): number => {
    const isAlongside =
      each === latest ||
      (each.project !== undefined &&
        each.project === latest?.project &&
        liveOf(each)?.snapshot.name === liveOf(latest)?.snapshot.name);
    return isAlongside ? 4 + (each.isVolume ? 0 : 2) + Number(liveOf(each)?.changed === true) : 0;
  };
  return own.toSorted((a, b) => scoreOf(b) - scoreOf(a));
}

export const likeliestSnapshots = (target: TargetNode): SnapshotInfo[] =>
  target.snapshots.toSorted((a, b) => usedAt(b).localeCompare(usedAt(a)));

/** The snapshot last taken or restored. A workspace looks only at its own databases, even if they are down. */
export function lastUsed(catalog: Catalog): SnapshotNode | undefined {
  const all = likeliestTargets(catalog).filter((each) => each.kind === 'database');
  const own = all.filter(isInWorkspace);
  const target = own.length > 0 ? (own.find(isUsable) ?? own[0]) : all.find(isUsable);
  const snapshot = target && lastUsedOf(target);
  if (!snapshot) return undefined;
  // What was last used as one unit is restored as one.
  const project = catalog.roots.find(
    (root) =>
      root.kind === 'project' &&
      root.label === snapshot.project &&
      snapshot.group !== undefined &&
      root.databases.every((each) => !isUsable(each) || lastUsedOf(each)?.group === snapshot.group),
  );
  return snapshotNode(project ?? target, snapshot);
}
