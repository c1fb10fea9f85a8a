// Runs a task of the workspace with a fork's URL in its environment.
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
import { RewindError } from '../../helper/protocol';
import type { Services } from '../services';
import { quoted } from '../ui/text';
import { TASK_TYPE, type RewindTask } from './definition';
import { execute } from './execute';
import { stepsOf } from './steps';

/** As tasks.json refers to it, the fuller form first. */
export const labelsOf = ({ source, name }: Task): [string, ...string[]] =>
  source === 'Workspace' ? [name] : [`${source}: ${name}`, name];

const refusal = (cause: string): RewindError =>
  new RewindError('invalidRequest', cause, 'Correct the task in tasks.json.');

/** Gives the exit code. */
export async function runOnFork(
  { session }: Services,
  { container = '', snapshot, task: label = '', env }: RewindTask,
  folder: WorkspaceFolder | undefined,
  options: CallOptions,
  print: (line: string) => void,
): Promise<number> {
  const [{ ForkPool }, { addressOf, newSecret, servePool }, { variablesFor, withUrl }] =
    await Promise.all([
      import('../../helper/client/forks/pool'),
      import('../../helper/client/forks/pool-server'),
      import('../../helper/client/forks/request'),
    ]);
  const variables = variablesFor(env);
  const steps = await findSteps(label, folder);
  const settings = {
    database: container,
    snapshot: snapshot ?? '',
    cwd: options.folder ?? '/',
    spare: false,
  };
  const pool = new ForkPool(session, settings, (warning) => print(`Warning: ${warning}`));
  const secret = newSecret();
  const server = await servePool(pool, secret);
  try {
    const fork = await pool.acquire('main', options);
    const added = { ...withUrl(variables, fork.url), REWIND_FORKS: addressOf(server.port, secret) };
    for (const step of steps) {
      print(
        `Running ${quoted(step.name)} on ${fork.name}, a fork of ${quoted(fork.snapshot?.name ?? '')} of ${fork.owner}.`,
      );
      const exitCode = await execute(
        withVariables(step, `${step.name} (${fork.name})`, added),
        options.signal,
      );
      if (exitCode !== 0) return exitCode ?? 1;
    }
    return 0;
  } finally {
    server.close();
    await pool.close();
  }
}

/** The editor would run a task's dependencies without the URL, and so on the user's own data. */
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
        `The task ${quoted(step)} runs no command, so it cannot be given a fork’s URL.`,
      );
    if (task.isBackground && step !== label)
      throw refusal(
        `${quoted(label)} depends on ${quoted(step)}, which runs in the background and would outlast the fork.`,
      );
    return task;
  });
}

function withVariables(task: Task, name: string, added: Record<string, string>): Task {
  const given = task.execution as ShellExecution | ProcessExecution;
  const options = { ...given.options, env: { ...given.options?.env, ...added } };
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
