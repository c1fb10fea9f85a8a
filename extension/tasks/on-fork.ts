// Runs a task of the workspace, redirected to a fork.
import { isAbsolute } from 'node:path';
import {
  ProcessExecution,
  ShellExecution,
  Task,
  tasks,
  TaskScope,
  workspace,
  type WorkspaceFolder,
} from 'vscode';
import type { CallOptions } from '../../helper/client/call';
import type { ForkRun } from '../../helper/client/forks/run';
import { RewindError } from '../../helper/protocol';
import type { Services } from '../services';
import { VIEW } from '../ui/errors';
import { notify } from '../ui/notify';
import { quoted } from '../ui/text';
import { TASK_TYPE, type RewindTask } from './definition';
import { execute } from './execute';
import { RerunGate } from './rerun';
import { labelsOf, stepsOf } from './steps';

const refusal = (cause: string): RewindError =>
  new RewindError('invalidRequest', cause, 'Correct the task in tasks.json.');

/** Gives the exit code. */
export async function runOnFork(
  { session }: Services,
  { container = '', project, snapshot = '', task: label = '', env }: RewindTask,
  { owner, folder }: { owner: Task; folder?: WorkspaceFolder },
  options: CallOptions,
  print: (line: string) => void,
): Promise<number> {
  const { ForkRun } = await import('../../helper/client/forks/run');
  const steps = await findSteps(label, folder);
  const database = project === undefined ? container : { project };
  const settings = { database, snapshot, env, cwd: options.folder ?? '/' };
  const run = await ForkRun.start(session, settings, options, (text) => print(`Warning: ${text}`));
  const gate = new RerunGate(owner);
  try {
    let exitCode: number | undefined = 0;
    for (const step of steps) {
      if (exitCode !== 0) break;
      print(`Running ${quoted(step.name)} on ${run.describe(quoted)}.`);
      const name = `${step.name} (${run.forks[0]?.name ?? ''})`;
      exitCode = await execute(redirected(step, name, run, gate), options.signal);
    }
    const { messages, failure } = await run.finish();
    // The terminal in sight is the command's, and not the one that says this.
    for (const message of messages) notify('warning', message, VIEW);
    if (failure) throw failure;
    return exitCode ?? 1;
  } finally {
    gate.close();
    await run.close();
  }
}

/** The editor would run a task's dependencies without the redirect, and so on the user's own data. */
async function findSteps(label: string, folder: WorkspaceFolder | undefined): Promise<Task[]> {
  const all = (await tasks.fetchTasks()).filter(
    ({ scope }) => typeof scope !== 'object' || scope.index === folder?.index,
  );
  const entries = workspace.getConfiguration('tasks', folder).get<unknown[]>('tasks') ?? [];
  return stepsOf(entries, label).flatMap((step) => {
    const task =
      all.find((each) => labelsOf(each)[0] === step) ??
      all.find((each) => labelsOf(each).includes(step));
    if (!task) throw refusal(`There is no task ${quoted(step)}.`);
    if (task.definition.type === TASK_TYPE && step !== label) return [];
    if (!(task.execution instanceof ShellExecution || task.execution instanceof ProcessExecution))
      throw refusal(
        `The task ${quoted(step)} runs no command, so it cannot be redirected to a fork.`,
      );
    if (task.isBackground && step !== label)
      throw refusal(
        `${quoted(label)} depends on ${quoted(step)}, which runs in the background and would outlast the fork.`,
      );
    return task;
  });
}

function redirected(task: Task, name: string, run: ForkRun, gate: RerunGate): Task {
  const given = task.execution as ShellExecution | ProcessExecution;
  const { cwd, env } = given.options ?? {};
  // The editor fills in its own variables later.
  const folder = cwd !== undefined && isAbsolute(cwd) && !cwd.includes('${') ? cwd : undefined;
  const added = run.variablesFor({ ...process.env, ...env }, folder);
  const options = { ...given.options, env: { ...given.options?.env, ...added, ...gate.variables } };
  const execution =
    given instanceof ProcessExecution
      ? new ProcessExecution(given.process, given.args, options)
      : given.commandLine === undefined
        ? new ShellExecution(given.command, given.args, options)
        : new ShellExecution(given.commandLine, options);
  const type = given instanceof ProcessExecution ? 'process' : 'shell';
  const copy = new Task(
    { type },
    task.scope ?? TaskScope.Workspace,
    name,
    'Rewind',
    execution,
    task.problemMatchers,
  );
  copy.presentationOptions = task.presentationOptions;
  return copy;
}
