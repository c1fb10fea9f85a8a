import { tasks, type Task } from 'vscode';

/** Gives its exit code, or undefined if it was ended or never started. */
export async function execute(task: Task, signal?: AbortSignal): Promise<number | undefined> {
  signal?.throwIfAborted();
  const listeners: { dispose(): unknown }[] = [];
  // An event can come before the execution that it is about has been handed over.
  const isOurs = (other: Task): boolean => other.name === task.name && other.source === task.source;
  const ended = new Promise<number | undefined>((resolve) =>
    listeners.push(
      tasks.onDidEndTaskProcess(
        ({ execution, exitCode }) => isOurs(execution.task) && resolve(exitCode),
      ),
      tasks.onDidEndTask(({ execution }) => isOurs(execution.task) && resolve(undefined)),
    ),
  );
  try {
    const execution = await tasks.executeTask(task);
    if (signal?.aborted) execution.terminate();
    const terminate = (): void => execution.terminate();
    signal?.addEventListener('abort', terminate);
    return await ended.finally(() => signal?.removeEventListener('abort', terminate));
  } finally {
    for (const each of listeners) each.dispose();
  }
}
