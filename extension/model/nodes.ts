// What the tree shows and what commands act on.
import type { Overview, Selector, SnapshotInfo } from '../../helper/protocol';

export type Container = Overview['containers'][number];
export type Fork = Overview['forks'][number];

interface TargetFields {
  label: string;
  /** Names it in a request. */
  selector: Selector;
  /** The folders of this workspace that its Compose file belongs to. */
  belongsTo: string[];
  /** Those of them in which a bare service, or the project ".", means this one. */
  meantIn: string[];
  /** Newest first. A project has one entry for each snapshot that was taken of all of it. */
  snapshots: SnapshotInfo[];
  undoPoints: SnapshotInfo[];
  checkpoints: SnapshotInfo[];
}

export interface DatabaseNode extends TargetFields {
  kind: 'database';
  owner: string;
  project?: string;
  service?: string;
  /** Missing when only its snapshots are left. */
  container?: Container;
  /** It runs no database that Rewind knows. */
  isVolume: boolean;
  forks: Fork[];
}

export interface ProjectNode extends TargetFields {
  kind: 'project';
  folder?: string;
  databases: DatabaseNode[];
}

/** What a command acts on: something that has snapshots. */
export type TargetNode = DatabaseNode | ProjectNode;

export interface SnapshotNode {
  kind: 'snapshot';
  target: TargetNode;
  snapshot: SnapshotInfo;
  /** It is one database's part of a project's snapshot, and stands below that. */
  isPart?: boolean;
}

export interface ForkNode {
  kind: 'fork';
  target: DatabaseNode;
  fork: Fork;
}

/** What a command can be given. */
export type Node = TargetNode | SnapshotNode | ForkNode;

export interface FolderNode {
  kind: 'folder';
  holds: 'leftovers' | 'undoPoints' | 'checkpoints' | 'volumes';
  /** Missing at the top of the tree. */
  parent?: TargetNode;
  rows: Row[];
  /** There is nothing else to see beside it. */
  isAlone?: boolean;
}

export type Row = Node | FolderNode;

export const snapshotNode = (target: TargetNode, snapshot: SnapshotInfo): SnapshotNode => ({
  kind: 'snapshot',
  target,
  snapshot,
});

/** The label in full, for where no project row stands above it. */
export const titleOf = (target: TargetNode): string =>
  target.kind === 'project' ? `project ${target.label}` : target.owner;

export const isDatabase = (target: TargetNode): boolean => target.kind === 'database';

export const isInWorkspace = ({ belongsTo }: TargetNode): boolean => belongsTo.length > 0;

/** It has a container whose data can be snapshotted and restored. */
export function isUsable(target: TargetNode): boolean {
  if (target.kind === 'project') return target.databases.some(isUsable);
  return target.container !== undefined && !target.container.problem;
}

export const databasesOf = (target: TargetNode): DatabaseNode[] =>
  target.kind === 'project' ? target.databases : [target];

export const entriesOf = ({ snapshots, undoPoints, checkpoints }: TargetNode): SnapshotInfo[] => [
  ...snapshots,
  ...undoPoints,
  ...checkpoints,
];

/** What each database has of a project's snapshot. That of one database is its own only part. */
export function partsOf({
  target,
  snapshot,
}: SnapshotNode): (SnapshotNode & { target: DatabaseNode })[] {
  return databasesOf(target).flatMap((database) =>
    entriesOf(database)
      .filter(({ id, group }) =>
        target.kind === 'project' ? group === snapshot.group : id === snapshot.id,
      )
      .map((part) => ({ kind: 'snapshot' as const, target: database, snapshot: part })),
  );
}

/** The same for a row from one refresh to the next. */
export function keyOf(node: Node): string {
  if (node.kind === 'fork') return node.fork.id;
  if (node.kind !== 'snapshot') return JSON.stringify(node.selector);
  const { id, group } = node.snapshot;
  return node.target.kind === 'project' ? `group ${group ?? id}` : id;
}

/** Names one snapshot in a request. In a project, one database's id stands for its whole group. */
export function referenceTo({ target, snapshot }: SnapshotNode): Selector & { name: string } {
  return { ...target.selector, name: snapshot.id };
}
