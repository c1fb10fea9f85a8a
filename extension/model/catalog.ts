// Arranges the helper's flat overview by project and database.
import { folderKey } from '../../helper/client/compose/host-path';
import type { Workplace } from '../../helper/client/compose/workplace';
import type { ContainerInfo, Overview, SnapshotInfo } from '../../helper/protocol';
import {
  databasesOf,
  entriesOf,
  isInWorkspace,
  type Container,
  type DatabaseNode,
  type Fork,
  type ProjectNode,
  type TargetNode,
} from './nodes';

export interface Catalog {
  /** Projects, and containers outside any. This workspace's come first. */
  roots: TargetNode[];
  databases: DatabaseNode[];
}

export function buildCatalog(
  { containers, snapshots, forks }: Overview,
  workplaces: Workplace[],
): Catalog {
  const own = groupBy(
    snapshots.filter(({ foreign }) => !foreign),
    ({ owner }) => owner,
  );
  const present = new Set(containers.map(({ owner }) => owner));
  const orphans = groupBy(
    snapshots.filter(({ owner, foreign }) => foreign ?? !present.has(owner)),
    ({ owner, folder }) => JSON.stringify([owner, folderKey(folder)]),
  );
  const ties = tiesOf(containers, workplaces);
  // A project that is down is still this workspace's.
  const gone = [...orphans.values()].map(([first]) => first).filter(({ foreign }) => !foreign);
  const tiesOfGone = tiesOf([...containers, ...gone], workplaces);
  const forksOf = ({ owner }: { owner: string }): Fork[] =>
    forks.filter((fork) => fork.owner === owner);
  const databases = [
    ...containers.map((each) =>
      databaseNode(each, own.get(each.owner) ?? [], each, ties(each), forksOf(each)),
    ),
    ...[...orphans.values()].map((all) =>
      all[0].foreign
        ? databaseNode(all[0], all, undefined, NO_TIES, [])
        : databaseNode(all[0], all, undefined, tiesOfGone(all[0]), forksOf(all[0])),
    ),
  ].sort(inOrder);
  // The snapshots of a namesake in another folder are no part of the project that is running.
  const keyOf = ({ project, container, selector }: DatabaseNode): string | undefined =>
    project &&
    JSON.stringify([
      project,
      container || runsIn(containers, project, selector.folder) ? null : folderKey(selector.folder),
    ]);
  const roots = [...groupBy(databases, keyOf).values()].flatMap<TargetNode>((members) =>
    members[0].project === undefined ? members : [projectNode(members[0].project, members)],
  );
  return { roots: roots.sort(inOrder), databases };
}

const runsIn = (containers: ContainerInfo[], project: string, folder?: string): boolean =>
  containers.some(
    (each) =>
      each.project === project && folderKey(folder ?? each.folder) === folderKey(each.folder),
  );

type Ties = Pick<TargetNode, 'belongsTo' | 'meantIn'>;
const NO_TIES: Ties = { belongsTo: [], meantIn: [] };

type Placed = Pick<ContainerInfo, 'project' | 'folder'>;

function tiesOf(containers: Placed[], workplaces: Workplace[]): (of: Placed) => Ties {
  const candidates = containers.flatMap(({ project, folder }) =>
    project === undefined ? [] : [{ ref: project, project, folder }],
  );
  const meant = new Map(workplaces.map((each) => [each, each.choose(candidates)?.project]));
  return (container) => {
    const isMeant = (each: Workplace): boolean =>
      container.project !== undefined && meant.get(each) === container.project;
    const foldersWhere = (holds: (each: Workplace) => boolean): string[] =>
      workplaces.filter(holds).map(({ folder }) => folder);
    return {
      // Without a Compose file, the helper may know of more projects below than have data.
      meantIn: foldersWhere(
        (each) => isMeant(each) && (each.project !== undefined || !each.hasBelow(container)),
      ),
      belongsTo: foldersWhere((each) => isMeant(each) || each.hasBelow(container)),
    };
  };
}

function databaseNode(
  { owner, project, service, folder, engine }: ContainerInfo | SnapshotInfo,
  all: SnapshotInfo[],
  container: Container | undefined,
  ties: Ties,
  forks: Fork[],
): DatabaseNode {
  return {
    kind: 'database',
    label: service ?? owner,
    selector: container ? { container: container.name } : { container: owner, folder },
    ...ties,
    owner,
    project,
    service,
    container,
    isVolume: engine === 'generic',
    forks,
    ...byKind(all),
  };
}

function projectNode(name: string, databases: DatabaseNode[]): ProjectNode {
  const members = databases.flatMap(entriesOf);
  const groups = [...groupBy(members, ({ group }) => group)]
    .filter(([group]) => group !== undefined)
    .map(([, each]) => ({
      ...each[0],
      disk: undefined,
      pinned: each.some(({ pinned }) => pinned),
      problem: each.find(({ problem }) => problem)?.problem,
      lastUsedAt: each.every(({ lastUsedAt }) => lastUsedAt)
        ? each
            .map(({ lastUsedAt }) => lastUsedAt)
            .sort()
            .at(-1)
        : undefined,
      files: each.reduce((sum, { files }) => sum + files, 0),
      bytes: each.reduce((sum, { bytes }) => sum + bytes, 0),
    }))
    .sort((a, b) => b.createdAt.localeCompare(a.createdAt));
  const isUp = databases.some(({ container }) => container);
  const folder = databases
    .map(({ container, selector }) => (container ?? selector).folder)
    .find(Boolean);
  return {
    kind: 'project',
    label: name,
    selector: isUp ? { project: name } : { project: name, folder },
    belongsTo: databases.flatMap(({ belongsTo }) => belongsTo),
    meantIn: databases.flatMap(({ meantIn }) => meantIn),
    folder,
    databases,
    ...byKind(groups),
  };
}

function byKind(all: SnapshotInfo[]): Pick<TargetNode, 'snapshots' | 'undoPoints' | 'checkpoints'> {
  return {
    snapshots: all.filter(({ kind }) => kind === 'manual' || kind === 'automatic'),
    undoPoints: all.filter(({ kind }) => kind === 'undo'),
    checkpoints: all.filter(({ kind }) => kind === 'checkpoint'),
  };
}

export const holdsOnlyVolumes = (target: TargetNode): boolean =>
  databasesOf(target).every(({ isVolume }) => isVolume);

const isGone = (target: TargetNode): boolean =>
  target.kind === 'project' ? target.databases.every(isGone) : target.container === undefined;

function inOrder(a: TargetNode, b: TargetNode): number {
  return (
    Number(isInWorkspace(b)) - Number(isInWorkspace(a)) ||
    Number(holdsOnlyVolumes(a)) - Number(holdsOnlyVolumes(b)) ||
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
