import { EventEmitter, type Pseudoterminal, type TaskDefinition } from 'vscode';
import { currentBranch } from '../../helper/client/git';
import type { Progress } from '../../helper/protocol';
import type { Services } from '../services';
import { setting } from '../settings';
import { asRewindError, describeError } from '../ui/errors';
import { describeRestore, describeSnapshot } from '../ui/outcomes';
import { lines } from '../ui/text';
import { parseTask, subjectOf } from './definition';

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
    private readonly definition: TaskDefinition,
    private readonly folder: string | undefined,
  ) {}

  open(): void {
    void this.run().then(
      (outcome) => this.finish(lines(...outcome), 0),
      (error: unknown) => this.finish(describeError(asRewindError(error)), 1),
    );
  }

  close(): void {
    this.cancellation.abort();
  }

  handleInput(data: string): void {
    if (data === CONTROL_C) this.cancellation.abort();
  }

  private async run(): Promise<string[]> {
    const { action, container, project, snapshot: name, force } = parseTask(this.definition);
    const { session } = this.services;
    const params = { container, project, name, standby: setting('standby') };
    const options = {
      folder: this.folder,
      signal: this.cancellation.signal,
      onProgress: (progress: Progress) => this.showProgress(progress),
    };
    if (action === 'restore') {
      const result = await session.call('restore', params, options);
      return [...result.warnings, describeRestore(subjectOf(params), result)];
    }
    const branch = this.folder && currentBranch(this.folder);
    const result = await session.call('snapshot', { ...params, force, branch }, options);
    return [...result.warnings, describeSnapshot(subjectOf(params), result)];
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
