// Which rows stand below which. Each snapshot has one place: with its project, if it was taken of
// several databases, and otherwise with its database.
import { expires, isLeftByTests, type SnapshotInfo } from '../../helper/protocol';
import { holdsOnlyVolumes, type Catalog } from './catalog';
import {
  entriesOf,
  isInWorkspace,
  partsOf,
  snapshotNode,
  type DatabaseNode,
  type FolderNode,
  type ProjectNode,
  type Row,
  type SnapshotNode,
  type TargetNode,
} from './nodes';

export const shownRoots = ({ roots }: Catalog, onlyWorkspace = false): TargetNode[] =>
  onlyWorkspace ? roots.filter(isInWorkspace) : roots;

/** Finds its way about one catalog. */
export class Timeline {
  private readonly shared: Set<string | undefined>;

  constructor(private readonly roots: TargetNode[]) {
    this.shared = new Set(
      roots.flatMap((root) => (root.kind === 'project' ? sharedGroupsOf(root) : [])),
    );
  }

  get top(): Row[] {
    // A workspace's own project stays in sight, whatever it runs.
    const isFolded = (root: TargetNode): boolean => holdsOnlyVolumes(root) && !isInWorkspace(root);
    return withVolumes(
      this.roots.filter((root) => !isFolded(root)),
      this.roots.filter(isFolded),
    );
  }

  below(row: Row): Row[] {
    switch (row.kind) {
      case 'project': {
        const databases = row.databases.filter(({ isVolume }) => !isVolume);
        const volumes = row.databases.filter(({ isVolume }) => isVolume);
        return withVolumes([...databases, ...this.historyOf(row)], volumes, row);
      }
      case 'database':
        return [
          ...row.forks.map((fork) => ({ kind: 'fork' as const, target: row, fork })),
          ...this.historyOf(row),
        ];
      case 'snapshot':
        return row.target.kind === 'project'
          ? partsOf(row).map((part) => ({ ...part, isPart: true }))
          : [];
      case 'folder':
        return row.rows;
      case 'fork':
        return [];
    }
  }

  /** Its snapshots and undo points, newest first. */
  entriesAt(target: TargetNode): SnapshotInfo[] {
    return entriesOf(target)
      .filter(({ group }) => this.shared.has(group) === (target.kind === 'project'))
      .sort((a, b) => b.createdAt.localeCompare(a.createdAt));
  }

  /**
   * Every restore leaves an undo point, so most are folded away. The latest from a person's restore
   * stays in sight, as do their data from before the tests, and from before a run that wrote to it.
   */
  private historyOf(target: TargetNode): Row[] {
    const all = this.entriesAt(target).map((snapshot) => snapshotNode(target, snapshot));
    const points = all.filter(({ snapshot }) => snapshot.kind === 'undo');
    const own = points.filter(({ snapshot }) => !isLeftByTests(snapshot));
    const checkpoints = all.filter(({ snapshot }) => snapshot.kind === 'checkpoint');
    const inSight = [
      own[0],
      own.find(({ snapshot }) => snapshot.beforeTests),
      checkpoints.find(({ snapshot }) => snapshot.kept),
    ];
    const folder = (
      holds: FolderNode['holds'],
      rows: Row[],
    ): Pick<FolderNode, 'holds' | 'rows'> => ({
      holds,
      rows: rows.filter((row) => !inSight.some((each) => each === row)),
    });
    const folders = [
      folder(
        'leftovers',
        points.filter((node) => !own.includes(node)),
      ),
      folder('undoPoints', own),
      folder('checkpoints', checkpoints),
    ].filter(({ rows }) => rows.length > 0);
    return [
      ...all.filter((node) => !folders.some(({ rows }) => rows.includes(node))),
      ...folders.map((folder) => ({ kind: 'folder' as const, parent: target, ...folder })),
    ];
  }
}

function sharedGroupsOf({ databases }: ProjectNode): string[] {
  const seen = new Set<string>();
  const groups = databases.flatMap(entriesOf).flatMap(({ group }) => group ?? []);
  return groups.filter((group) => seen.has(group) || !seen.add(group));
}

function withVolumes(rows: Row[], volumes: TargetNode[], parent?: TargetNode): Row[] {
  if (volumes.length === 0) return rows;
  const isAlone = !rows.some(({ kind }) => kind === 'database' || kind === 'project');
  return [...rows, { kind: 'folder', holds: 'volumes', parent, rows: volumes, isAlone }];
}

/** Each snapshot of a project or a database once. */
export function snapshotsIn(root: TargetNode): SnapshotNode[] {
  const timeline = new Timeline([root]);
  return [root, ...(root.kind === 'project' ? root.databases : [])].flatMap((target) =>
    timeline
      .entriesAt(target)
      .filter((snapshot) => !expires(snapshot))
      .map((snapshot) => snapshotNode(target, snapshot)),
  );
}

/** The databases that a snapshot is of, and whose containers are gone. */
export const absentFrom = (node: SnapshotNode): DatabaseNode[] =>
  partsOf(node)
    .map(({ target }) => target)
    .filter(({ container }) => !container);

/** The project's snapshot that this one is a part of, or else itself. */
export function wholeOf({ roots }: Catalog, node: SnapshotNode): SnapshotNode {
  const { group } = node.snapshot;
  const wholes = roots
    .filter((root) => root.kind === 'project' && sharedGroupsOf(root).includes(group ?? ''))
    .flatMap((root) => entriesOf(root).map((snapshot) => snapshotNode(root, snapshot)));
  return wholes.find(({ snapshot }) => snapshot.group === group) ?? node;
}
