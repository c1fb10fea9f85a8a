// What the tree shows and what commands act on.
import type { ContainerInfo, Selector, SnapshotInfo } from '../../helper/protocol';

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
}

export interface DatabaseNode extends TargetFields {
  kind: 'database';
  owner: string;
  project?: string;
  service?: string;
  /** Missing when only its snapshots are left. */
  container?: ContainerInfo;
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
}

export interface UndoFolderNode {
  kind: 'undoFolder';
  target: DatabaseNode;
}

export type Node = TargetNode | SnapshotNode | UndoFolderNode;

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

/** Names one snapshot in a request. In a project, one database's id stands for its whole group. */
export function referenceTo({ target, snapshot }: SnapshotNode): Selector & { name: string } {
  return { ...target.selector, name: snapshot.id };
}
