// A task that depends on a restore task is a run of tests, from its start to its end.
import { Disposable, tasks, workspace, type Task, type TaskExecution } from 'vscode';
import type { Session } from '../../helper/client/session';
import { beginTests, endTests, newTestRun } from '../../helper/client/test-run';
import { labelsOf, stepsOf } from './steps';

export class TestRuns implements Disposable {
  /** By the label of the restore task, until a task that depends on it starts. */
  private readonly restored = new Map<string, string>();
  private readonly running = new Map<TaskExecution, string[]>();
  private readonly listeners = Disposable.from(
    tasks.onDidStartTask(({ execution }) => this.begin(execution)),
    tasks.onDidEndTask(({ execution }) => this.end(execution)),
  );

  constructor(private readonly session: Session) {}

  /** Names the run that a restore task is about to restore for. */
  after(restoreTask: Task): string {
    const testRun = newTestRun();
    for (const label of labelsOf(restoreTask)) this.restored.set(label, testRun);
    return testRun;
  }

  dispose(): void {
    this.listeners.dispose();
  }

  private begin(execution: TaskExecution): void {
    // A person works with a server or a watcher while it runs.
    if (this.restored.size === 0 || execution.task.isBackground) return;
    const labels = dependenciesOf(execution.task);
    const runs = labels.flatMap((label) => this.restored.get(label) ?? []);
    for (const label of labels) this.restored.delete(label);
    this.running.set(execution, runs);
    for (const testRun of runs) void beginTests(this.session, testRun);
  }

  private end(execution: TaskExecution): void {
    for (const testRun of this.running.get(execution) ?? []) void endTests(this.session, testRun);
    this.running.delete(execution);
  }
}

function dependenciesOf(task: Task): string[] {
  const folder = typeof task.scope === 'object' ? task.scope : undefined;
  const entries = workspace.getConfiguration('tasks', folder).get<unknown[]>('tasks') ?? [];
  const own = labelsOf(task);
  try {
    return own.flatMap((label) => stepsOf(entries, label)).filter((step) => !own.includes(step));
  } catch {
    // What such a task writes is kept.
    return [];
  }
}
