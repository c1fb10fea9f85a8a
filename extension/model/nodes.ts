// What the tree shows and what commands act on.
import type { ContainerInfo, SnapshotInfo, Selector } from '../../helper/protocol';

interface ScopeFields {
  label: string;
  /** Names it in a request. */
  target: Selector;
  /** Its Compose file belongs to a folder of this workspace. */
  inWorkspace: boolean;
  /** Newest first. A project has one entry for each snapshot that was taken of all of it. */
  snapshots: SnapshotInfo[];
  undoPoints: SnapshotInfo[];
}

export interface DatabaseNode extends ScopeFields {
  kind: 'database';
  owner: string;
  project?: string;
  service?: string;
  /** Missing when only its snapshots are left. */
  container?: ContainerInfo;
}

export interface ProjectNode extends ScopeFields {
  kind: 'project';
  folder?: string;
  databases: DatabaseNode[];
}

/** Something that has snapshots. */
export type Scope = DatabaseNode | ProjectNode;

export interface SnapshotNode {
  kind: 'snapshot';
  scope: Scope;
  snapshot: SnapshotInfo;
}

export interface UndoFolderNode {
  kind: 'undoFolder';
  scope: DatabaseNode;
}

export type Node = Scope | SnapshotNode | UndoFolderNode;

export const snapshotNode = (scope: Scope, snapshot: SnapshotInfo): SnapshotNode => ({
  kind: 'snapshot',
  scope,
  snapshot,
});

/** The label in full, for where no project row stands above it. */
export const titleOf = (scope: Scope): string =>
  scope.kind === 'project' ? `project ${scope.label}` : scope.owner;

export const isDatabase = (scope: Scope): boolean => scope.kind === 'database';

/** It has a container whose data can be snapshotted and restored. */
export function isUsable(scope: Scope): boolean {
  if (scope.kind === 'project') return scope.databases.some(isUsable);
  return scope.container !== undefined && !scope.container.problem;
}

/** Names one snapshot in a request. In a project, one member's id stands for its whole group. */
export function referenceTo({ scope, snapshot }: SnapshotNode): Selector & { name: string } {
  return { ...scope.target, name: snapshot.id };
}
