// What the user most likely means: what belongs to this workspace, then what was used last.
import type { SnapshotInfo } from '../../helper/protocol';
import type { Catalog } from './catalog';
import { isInWorkspace, isUsable, snapshotNode, type SnapshotNode, type TargetNode } from './nodes';

const usedAt = (snapshot?: SnapshotInfo): string => snapshot?.lastUsedAt ?? '';
const lastUsedOf = (target: TargetNode): SnapshotInfo | undefined => target.snapshots.find(usedAt);

/** Every database, and each project that has several. */
export function likeliestTargets({ roots, databases }: Catalog): TargetNode[] {
  const projects = roots.filter(
    (root) => root.kind === 'project' && (root.databases.length > 1 || root.snapshots.length > 0),
  );
  return [...databases, ...projects].sort(
    (a, b) =>
      Number(isInWorkspace(b)) - Number(isInWorkspace(a)) ||
      usedAt(lastUsedOf(b)).localeCompare(usedAt(lastUsedOf(a))),
  );
}

export const likeliestSnapshots = (target: TargetNode): SnapshotInfo[] =>
  target.snapshots.toSorted((a, b) => usedAt(b).localeCompare(usedAt(a)));

/** The snapshot last taken or restored. A workspace that has databases looks only at its own. */
export function lastUsed(catalog: Catalog): SnapshotNode | undefined {
  const usable = likeliestTargets(catalog).filter(isUsable);
  const own = usable.filter(isInWorkspace);
  const target = (own.length > 0 ? own : usable).find((each) => each.kind === 'database');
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
