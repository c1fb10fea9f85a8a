import type { TaskDefinition } from 'vscode';
import { RewindError, type Selector } from '../../helper/protocol';
import type { SnapshotNode, TargetNode } from '../model/nodes';

export const TASK_TYPE = 'rewind';

/** Mirrors `contributes.taskDefinitions`. */
export interface RewindTask extends Selector {
  type: typeof TASK_TYPE;
  action: 'snapshot' | 'restore' | 'fork';
  snapshot?: string;
  force?: boolean;
  /** For a fork: the label of the task to run on it, and variables that must hold its URL. */
  task?: string;
  env?: string | string[];
}

export type LabelledTask = RewindTask & { label: string };

/** The editor only underlines a task that breaks the schema, and still runs it. */
export function parseTask(definition: TaskDefinition): RewindTask {
  const { action, container, project, snapshot, force, task, env } =
    definition as Partial<RewindTask>;
  const refuse = (cause: string): RewindError =>
    new RewindError('invalidRequest', cause, 'Correct the task in tasks.json.');
  if (action !== 'snapshot' && action !== 'restore' && action !== 'fork') {
    throw refuse('The task’s "action" must be "snapshot", "restore" or "fork".');
  }
  if (
    action === 'fork' &&
    ![container ?? project, snapshot, task].every((each) => typeof each === 'string')
  ) {
    throw refuse(
      'A fork task needs "container" or "project", "snapshot", and the label of a "task" to run.',
    );
  }
  if ((container === undefined) === (project === undefined)) {
    throw refuse('The task needs either "container" or "project".');
  }
  return { type: TASK_TYPE, action, container, project, snapshot, force, task, env };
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
  const snapshot = nameInTask(node);
  const label = `restore ${subjectOf(selector)} to ${snapshot}`;
  return { label, type: TASK_TYPE, action: 'restore', ...selector, snapshot };
}

export function forkTask(node: SnapshotNode, folder: string, task: string): LabelledTask {
  const selector = portableSelector(node.target, folder);
  return {
    label: `${task} on a fork`,
    type: TASK_TYPE,
    action: 'fork',
    ...selector,
    snapshot: nameInTask(node),
    task,
  };
}

/** The editor expands ${…} in a task, and nothing escapes it. */
const nameInTask = ({ snapshot: { name, id } }: SnapshotNode): string =>
  name.includes('${') ? id : name;

export function subjectOf({ container, project }: Selector): string {
  return container ?? (project === '.' ? 'this project' : `project ${project ?? ''}`);
}

/** A Compose project is named after its folder, which may differ in a teammate's clone. */
function portableSelector(target: TargetNode, folder: string): Selector {
  const isOwn = target.meantIn.includes(folder);
  if (target.kind === 'project') return { project: isOwn ? '.' : target.label };
  return { container: (isOwn ? target.service : undefined) ?? target.owner };
}
