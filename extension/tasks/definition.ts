import type { TaskDefinition } from 'vscode';
import { RewindError, type Selector } from '../../helper/protocol';
import type { SnapshotNode, TargetNode } from '../model/nodes';

export const TASK_TYPE = 'rewind';

/** Mirrors `contributes.taskDefinitions`. */
export interface RewindTask extends Selector {
  type: typeof TASK_TYPE;
  action: 'snapshot' | 'restore';
  snapshot?: string;
  force?: boolean;
}

export type LabelledTask = RewindTask & { label: string };

/** The editor only underlines a task that breaks the schema, and still runs it. */
export function parseTask(definition: TaskDefinition): RewindTask {
  const { action, container, project, snapshot, force } = definition as Partial<RewindTask>;
  const refuse = (cause: string): RewindError =>
    new RewindError('invalidRequest', cause, 'Correct the task in tasks.json.');
  if (action !== 'snapshot' && action !== 'restore') {
    throw refuse('The task’s "action" must be "snapshot" or "restore".');
  }
  if ((container === undefined) === (project === undefined)) {
    throw refuse('The task needs either "container" or "project".');
  }
  return { type: TASK_TYPE, action, container, project, snapshot, force };
}

export function snapshotTask(target: TargetNode, folder: string): LabelledTask {
  const selector = portableSelector(target, folder);
  return {
    label: `snapshot ${subjectOf(selector)}`,
    type: TASK_TYPE,
    action: 'snapshot',
    ...selector,
  };
}

export function restoreTask(node: SnapshotNode, folder: string): LabelledTask {
  const selector = portableSelector(node.target, folder);
  const { name, id } = node.snapshot;
  // The editor expands ${…} in a task, and nothing escapes it.
  const snapshot = name.includes('${') ? id : name;
  const label = `restore ${subjectOf(selector)} to ${snapshot}`;
  return { label, type: TASK_TYPE, action: 'restore', ...selector, snapshot };
}

export function subjectOf({ container, project }: Selector): string {
  return container ?? (project === '.' ? 'this project' : `project ${project ?? ''}`);
}

/** A Compose project is named after its folder, which may differ in a teammate's clone. */
function portableSelector(target: TargetNode, folder: string): Selector {
  const isOwn = target.meantIn.includes(folder);
  if (target.kind === 'project') return { project: isOwn ? '.' : target.label };
  return { container: (isOwn ? target.service : undefined) ?? target.owner };
}
