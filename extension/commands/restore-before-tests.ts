import { TaskGroup, tasks, window, workspace, type WorkspaceFolder } from 'vscode';
import { RewindError } from '../../helper/protocol';
import { partsOf, type Node } from '../model/nodes';
import type { Services } from '../services';
import { forkTask, restoreTask, TASK_TYPE } from '../tasks/definition';
import { labelsOf } from '../tasks/steps';
import { editTasksFile, readTasksFile } from '../tasks/tasks-file';
import { defaultTestTask, listTasks, wireFork, wireRestore, type TestTask } from '../tasks/wiring';
import { notify } from '../ui/notify';
import { answered, pickOne, pickPart, pickSnapshot, STAYS_OPEN } from '../ui/pickers';
import { quoted } from '../ui/text';

export async function restoreBeforeTests(services: Services, node?: Node): Promise<void> {
  const folder = await pickFolder();
  const path = folder.uri.fsPath;
  const detected = detectTestTasks(folder);
  const chosen = await pickSnapshot(services, node, 'run the tests on');
  const name = quoted(chosen.snapshot.name);
  const canFork = partsOf(chosen).some(({ target }) => !target.isVolume);
  const onFork = await pickOne('Choose how the tests get their data', [
    ...(canFork
      ? [
          {
            label: 'Run them on a fork',
            description: 'a throwaway copy, which leaves your data alone',
            value: true,
          },
        ]
      : []),
    {
      label: 'Restore first',
      description: 'replaces your data before each run, and keeps an undo point',
      value: false,
    },
  ]);
  const part = onFork ? await pickPart(chosen, 'fork') : undefined;
  const test = await pickTestTask(await readTasksFile(folder), await detected);

  let [label, outcome] = [test.label, `The task ${quoted(test.label)} now restores ${name} first.`];
  if (part) {
    const task = forkTask(part, path, test.label);
    await editTasksFile(folder, (text) => wireFork(text, task, test));
    label = task.label;
    outcome = `The task ${quoted(label)} runs on a fork of ${name}.`;
  } else {
    await editTasksFile(folder, (text) => wireRestore(text, restoreTask(chosen, path), test));
  }
  const usual = defaultTestTask(await readTasksFile(folder));
  notify(
    'information',
    usual === undefined
      ? outcome
      : `${outcome} Run Test Task ${usual === label ? 'starts it' : `still starts ${quoted(usual)}`}.`,
  );
}

async function pickFolder(): Promise<WorkspaceFolder> {
  const folders = workspace.workspaceFolders ?? [];
  if (folders.length === 0) {
    throw new RewindError('invalidRequest', 'Tasks belong to a folder.', 'Open one first.');
  }
  const choices = folders.map((value) => ({ label: value.name, value }));
  return pickOne('Choose the folder whose tests need the restore', choices);
}

/** Those that other extensions offer to Run Test Task, and that tasks.json does not mention yet. */
async function detectTestTasks(folder: WorkspaceFolder): Promise<TestTask[]> {
  const all = await tasks.fetchTasks().then(undefined, () => []);
  return all
    .filter(({ scope }) => typeof scope === 'object' && scope.index === folder.index)
    .filter(({ group, source }) => group?.id === TaskGroup.Test.id && source !== 'Workspace')
    .filter(({ definition }) => ![TASK_TYPE, 'shell', 'process'].includes(definition.type))
    .map((task) => ({ label: labelsOf(task)[0], detected: { ...task.definition } }));
}

async function pickTestTask(text: string, detected: TestTask[]): Promise<TestTask> {
  const usual = defaultTestTask(text, { lookThroughForks: true });
  const chosen = await pickOne<TestTask | undefined>('Choose the task that runs the tests', [
    ...listTasks(text, detected).map((value) => ({
      label: value.label,
      description: value.label === usual ? 'what Run Test Task runs' : undefined,
      value,
    })),
    { label: 'New test task…', value: undefined },
  ]);
  if (chosen) return chosen;
  const command = await window.showInputBox({
    ...STAYS_OPEN,
    prompt: 'Enter the command that runs the tests.',
    validateInput: (value) => (value.trim() ? undefined : 'Enter a command.'),
  });
  return { label: answered(command), command };
}
