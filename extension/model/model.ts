import { EventEmitter, workspace, type Disposable, type LogOutputChannel } from 'vscode';
import { printable } from '../../helper/client/format/values';
import type { Overview, RewindError } from '../../helper/protocol';
import type { Connection } from '../connection/connection';
import type { Effort } from '../connection/open';
import { asRewindError } from '../ui/errors';
import { buildCatalog, type Catalog } from './catalog';

export type State =
  | { kind: 'unknown' }
  | { kind: 'ready'; catalog: Catalog }
  | { kind: 'failed'; error: RewindError };

/** Docker's events come in bursts. */
const SETTLE_MS = 50;
const RETRY_MS = 2000;
/** Keeps "5 min ago" true. */
const AGE_MS = 60_000;

/** Equal for two overviews that would be drawn alike. */
const looksOf = (overview: Overview, folders: string[]): string =>
  JSON.stringify([overview, folders, Math.floor(Date.now() / AGE_MS)], (key, value: unknown) =>
    key === 'freeBytes' ? undefined : value,
  );

/** The containers and snapshots as last seen. It keeps itself current only while it is watched. */
export class Model implements Disposable {
  private readonly changed = new EventEmitter<void>();
  readonly onDidChange = this.changed.event;
  state: State = { kind: 'unknown' };

  private watched = false;
  private lastStarted = 0;
  private lastShown = 0;
  private looks?: string;
  private next?: { timer: NodeJS.Timeout; due: number };
  private readonly listeners: Disposable[];

  constructor(
    private readonly connection: Connection,
    private readonly log: LogOutputChannel,
  ) {
    this.listeners = [
      connection.onDidChange(() => this.schedule(SETTLE_MS, 'silent')),
      connection.onDidClose(() => this.schedule(RETRY_MS / 2, 'silent')),
      workspace.onDidChangeWorkspaceFolders(() => this.schedule(SETTLE_MS, 'never')),
    ];
  }

  /** Asks the helper afresh. */
  async load(effort: Effort = 'prompt'): Promise<Catalog> {
    const turn = ++this.lastStarted;
    try {
      // First, so that no change falls between the overview and the notifications.
      if (this.watched) await this.connection.call('watch', { enabled: true }, { effort });
      const overview = await this.connection.call('overview', {}, { effort });
      const folders = (workspace.workspaceFolders ?? []).map(({ uri }) => uri.fsPath);
      const catalog = buildCatalog(overview, folders);
      this.show(turn, { kind: 'ready', catalog }, looksOf(overview, folders));
      return catalog;
    } catch (error) {
      const failure = asRewindError(error);
      if (this.isNews(failure, effort)) {
        this.log.warn(printable(failure.message));
        this.show(turn, { kind: 'failed', error: failure });
      }
      throw error;
    } finally {
      this.scheduleNextLook();
    }
  }

  /** Loads without prompting. A failure shows in `state`. */
  refresh(effort: Effort = 'silent'): void {
    this.load(effort).catch(() => undefined);
  }

  setWatched(watched: boolean): void {
    this.watched = watched;
    if (watched) {
      this.refresh();
      return;
    }
    this.cancelTimer();
    if (!this.connection.isOpen) return;
    this.connection.call('watch', { enabled: false }, { effort: 'never' }).catch(() => undefined);
  }

  dispose(): void {
    this.watched = false;
    this.cancelTimer();
    for (const each of [...this.listeners, this.changed]) each.dispose();
  }

  private show(turn: number, state: State, looks?: string): void {
    if (turn < this.lastShown) return;
    this.lastShown = turn;
    // While the editor redraws the tree, a click on a row's button arrives without its row.
    if (looks !== undefined && looks === this.looks) return;
    this.state = state;
    this.looks = looks;
    this.changed.fire();
  }

  /** That a mere look found no helper adds nothing to the reason why none could be started. */
  private isNews({ code, message }: RewindError, effort: Effort): boolean {
    if (this.state.kind !== 'failed') return true;
    if (effort === 'never' && code === 'helperNotRunning') return false;
    return message !== this.state.error.message;
  }

  private scheduleNextLook(): void {
    if (this.state.kind !== 'failed') this.schedule(AGE_MS, 'silent');
    else if (this.state.error.code === 'dockerUnavailable') this.schedule(RETRY_MS, 'silent');
    // sudo logs every refusal, so after one, only look for a helper that someone else started.
    else this.schedule(RETRY_MS, 'never');
  }

  /** The earliest wish wins, so that a stream of events cannot put a refresh off for ever. */
  private schedule(delayMs: number, effort: Effort): void {
    const due = Date.now() + delayMs;
    if (!this.watched || (this.next && this.next.due <= due)) return;
    this.cancelTimer();
    const timer = setTimeout(() => {
      this.next = undefined;
      this.refresh(effort);
    }, delayMs);
    this.next = { timer, due };
  }

  private cancelTimer(): void {
    clearTimeout(this.next?.timer);
    this.next = undefined;
  }
}
