// Arranges the helper's flat overview by project and database.
import { contains } from '../../helper/client/candidates';
import type { ContainerInfo, Overview, SnapshotInfo } from '../../helper/protocol';
import type { DatabaseNode, ProjectNode, TargetNode } from './nodes';

export interface Catalog {
  /** Projects, and containers outside any. This workspace's come first. */
  roots: TargetNode[];
  databases: DatabaseNode[];
}

export function buildCatalog({ containers, snapshots }: Overview, folders: string[]): Catalog {
  const byOwner = groupBy(snapshots, ({ owner }) => owner);
  const present = new Set(containers.map(({ owner }) => owner));
  const databases = [
    ...containers.map((each) => databaseNode(each, byOwner.get(each.owner) ?? [], each, folders)),
    ...[...byOwner.values()]
      .filter(([newest]) => !present.has(newest.owner))
      .map((own) => databaseNode(own[0], own, undefined, folders)),
  ].sort(inOrder);
  const roots = [...groupBy(databases, ({ project }) => project)].flatMap<TargetNode>(
    ([project, members]) => (project === undefined ? members : [projectNode(project, members)]),
  );
  return { roots: roots.sort(inOrder), databases };
}

/** Whether a Compose project's folder is inside, or around, a workspace folder. */
export const belongsTo = (projectFolder: string | undefined, folder: string): boolean =>
  projectFolder !== undefined &&
  (contains(folder, projectFolder) || contains(projectFolder, folder));

function databaseNode(
  { owner, project, service }: ContainerInfo | SnapshotInfo,
  all: SnapshotInfo[],
  container: ContainerInfo | undefined,
  folders: string[],
): DatabaseNode {
  return {
    kind: 'database',
    label: service ?? owner,
    selector: { container: container?.name ?? owner },
    inWorkspace: folders.some((folder) => belongsTo(container?.folder, folder)),
    owner,
    project,
    service,
    container,
    ...byKind(all),
  };
}

function projectNode(name: string, databases: DatabaseNode[]): ProjectNode {
  const members = databases.flatMap((each) => [...each.snapshots, ...each.undoPoints]);
  const groups = [...groupBy(members, ({ group }) => group)]
    .filter(([group]) => group !== undefined)
    .map(([, each]) => ({
      ...each[0],
      disk: undefined,
      bytes: each.reduce((sum, { bytes }) => sum + bytes, 0),
    }))
    .sort((a, b) => b.createdAt.localeCompare(a.createdAt));
  return {
    kind: 'project',
    label: name,
    selector: { project: name },
    inWorkspace: databases.some(({ inWorkspace }) => inWorkspace),
    folder: databases.find(({ container }) => container?.folder)?.container?.folder,
    databases,
    ...byKind(groups),
  };
}

function byKind(all: SnapshotInfo[]): Pick<TargetNode, 'snapshots' | 'undoPoints'> {
  return {
    snapshots: all.filter(({ kind }) => kind !== 'undo'),
    undoPoints: all.filter(({ kind }) => kind === 'undo'),
  };
}

const isGone = (target: TargetNode): boolean =>
  target.kind === 'project' ? target.databases.every(isGone) : target.container === undefined;

function inOrder(a: TargetNode, b: TargetNode): number {
  return (
    Number(b.inWorkspace) - Number(a.inWorkspace) ||
    Number(isGone(a)) - Number(isGone(b)) ||
    a.label.localeCompare(b.label)
  );
}

function groupBy<T, K>(items: T[], keyOf: (item: T) => K): Map<K, [T, ...T[]]> {
  const groups = new Map<K, [T, ...T[]]>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return groups;
}
