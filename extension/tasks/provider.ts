import {
  CustomExecution,
  Task,
  TaskRevealKind,
  tasks,
  TaskScope,
  workspace,
  type Disposable,
  type TaskDefinition,
  type WorkspaceFolder,
} from 'vscode';
import { isUsable, snapshotNode, type TargetNode } from '../model/nodes';
import { likeliestSnapshots, likeliestTargets } from '../model/recency';
import type { Services } from '../services';
import { inert } from '../ui/text';
import { restoreTask, snapshotTask, TASK_TYPE } from './definition';
import { TaskTerminal } from './terminal';

/** For each database. More would bury the workspace's other tasks. */
const MOST_RESTORE_TASKS = 5;

export function registerTaskProvider(services: Services): Disposable {
  return tasks.registerTaskProvider(TASK_TYPE, {
    provideTasks: () => detectTasks(services),
    // The editor matches the result to tasks.json by this very definition object.
    resolveTask: ({ definition, scope, name }) =>
      createTask(services, definition, scope ?? TaskScope.Workspace, name),
  });
}

async function detectTasks(services: Services): Promise<Task[]> {
  // Listing tasks is no request to use Rewind, so it neither prompts nor complains.
  const catalog = await services.model.load('silent').catch(() => undefined);
  const targets = catalog ? likeliestTargets(catalog).filter(isUsable) : [];
  return (workspace.workspaceFolders ?? []).flatMap((folder) => {
    const path = folder.uri.fsPath;
    return targets
      .filter((target) => concerns(target, path))
      .flatMap((target) => [
        snapshotTask(target, path),
        ...likeliestSnapshots(target)
          .slice(0, MOST_RESTORE_TASKS)
          .map((snapshot) => restoreTask(snapshotNode(target, snapshot), path)),
      ])
      .map(({ label, ...definition }) => createTask(services, definition, folder, inert(label)));
  });
}

/** A container outside Compose could be any folder's. */
function concerns(target: TargetNode, folder: string): boolean {
  const isPlaced = target.kind === 'project' || target.service !== undefined;
  return !isPlaced || target.belongsTo.includes(folder);
}

function createTask(
  services: Services,
  definition: TaskDefinition,
  scope: WorkspaceFolder | TaskScope,
  name: string,
): Task {
  const folder = typeof scope === 'object' ? scope : workspace.workspaceFolders?.[0];
  const execution: CustomExecution = new CustomExecution((resolved) =>
    Promise.resolve(new TaskTerminal(services, task, resolved, folder)),
  );
  const task = new Task(definition, scope, name, TASK_TYPE, execution, []);
  task.presentationOptions = { reveal: TaskRevealKind.Always, showReuseMessage: false };
  return task;
}
