import {
  EventEmitter,
  type Pseudoterminal,
  type Task,
  type TaskDefinition,
  type WorkspaceFolder,
} from 'vscode';
import { currentBranch } from '../../helper/client/git';
import type { Progress } from '../../helper/protocol';
import type { TargetNode } from '../model/nodes';
import type { Services } from '../services';
import { setting } from '../settings';
import { asRewindError, describeError, VIEW } from '../ui/errors';
import { notify } from '../ui/notify';
import { describeRestore, describeSnapshot } from '../ui/outcomes';
import { lines } from '../ui/text';
import { parseTask, subjectOf, type RewindTask } from './definition';
import { runOnFork } from './on-fork';

const CONTROL_C = '\x03';

/** Runs one task. Its exit code decides whether the tasks that depend on it run. */
export class TaskTerminal implements Pseudoterminal {
  private readonly written = new EventEmitter<string>();
  private readonly closed = new EventEmitter<number>();
  readonly onDidWrite = this.written.event;
  readonly onDidClose = this.closed.event;

  private readonly cancellation = new AbortController();
  private lastMessage?: string;

  constructor(
    private readonly services: Services,
    private readonly owner: Task,
    private readonly definition: TaskDefinition,
    private readonly folder: WorkspaceFolder | undefined,
  ) {}

  open(): void {
    void this.run().then(
      ({ outcome, exitCode = 0 }) => this.finish(lines(...outcome), exitCode),
      (error: unknown) => this.finish(describeError(asRewindError(error)), 1),
    );
  }

  close(): void {
    this.cancellation.abort();
  }

  handleInput(data: string): void {
    if (data === CONTROL_C) this.cancellation.abort();
  }

  private async run(): Promise<{ outcome: string[]; exitCode?: number }> {
    const task = parseTask(this.definition);
    const { action, container, project, snapshot: name, force } = task;
    const { session } = this.services;
    const folder = this.folder?.uri.fsPath;
    const params = { container, project, name, standby: setting('standby') };
    const options = {
      folder,
      signal: this.cancellation.signal,
      onProgress: (progress: Progress) => this.showProgress(progress),
    };
    if (action === 'fork') {
      const where = { owner: this.owner, folder: this.folder };
      const exitCode = await runOnFork(this.services, task, where, options, (line) => {
        this.services.log.info(line);
        this.print(lines(line));
      });
      return {
        outcome: [`The task ${exitCode === 0 ? 'succeeded' : 'failed'}, and its fork is gone.`],
        exitCode,
      };
    }
    if (action === 'restore') {
      const result = await session
        .call('restore', { ...params, testRun: this.services.testRuns.after(this.owner) }, options)
        .finally(this.showInView('Restoring', task));
      // The tests' own terminal takes this one's place.
      for (const loss of result.losses ?? []) notify('warning', loss, VIEW);
      return { outcome: [...result.warnings, describeRestore(subjectOf(params), result)] };
    }
    const request = { ...params, force, branch: folder && currentBranch(folder) };
    const result = await session
      .call('snapshot', request, options)
      .finally(this.showInView('Snapshotting', task));
    return { outcome: [...result.warnings, describeSnapshot(subjectOf(params), result)] };
  }

  private showInView(verb: string, { container, project }: RewindTask): () => void {
    const { model, activity } = this.services;
    const { roots = [], databases = [] } = model.catalog ?? {};
    const isMeant = ({ meantIn }: TargetNode): boolean =>
      meantIn.includes(this.folder?.uri.fsPath ?? '');
    const targets =
      container === undefined
        ? roots.filter(
            (each) =>
              each.kind === 'project' && (project === '.' ? isMeant(each) : each.label === project),
          )
        : databases.filter(
            (each) =>
              [each.owner, each.container?.name].includes(container) ||
              (each.service === container && isMeant(each)),
          );
    return activity.begin(verb, targets);
  }

  private showProgress({ message }: Progress): void {
    if (message !== this.lastMessage) this.print(lines(message));
    this.lastMessage = message;
  }

  private finish(text: string, exitCode: number): void {
    const { log, session, model } = this.services;
    log[exitCode === 0 ? 'info' : 'error'](text);
    this.print(text);
    this.closed.fire(exitCode);
    if (session.isOpen) model.refresh('never');
  }

  private print(text: string): void {
    this.written.fire(`${text}\n`.replaceAll('\n', '\r\n'));
  }
}
