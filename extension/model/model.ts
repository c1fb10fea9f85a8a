import { EventEmitter, workspace, type Disposable, type LogOutputChannel } from 'vscode';
import type { Workplace } from '../../helper/client/compose/workplace';
import { printable } from '../../helper/client/format/values';
import type { Session, StartMode } from '../../helper/client/session';
import type { Overview, Peer, RewindError } from '../../helper/protocol';
import { asRewindError } from '../ui/errors';
import { buildCatalog, type Catalog } from './catalog';

export type State =
  | { kind: 'unknown' }
  | { kind: 'ready'; catalog: Catalog }
  | { kind: 'failed'; error: RewindError };

/** Docker's events come in bursts. */
const DEBOUNCE_MS = 50;
const RETRY_MS = 2000;
const RETRY_UNSEEN_MS = 15_000;
/** Keeps "5 min ago" true. */
const AGE_MS = 60_000;

/** A key that is equal for two overviews that would be drawn alike. */
const looksOf = (overview: Overview, folders: Workplace[]): string =>
  JSON.stringify([overview, folders, Math.floor(Date.now() / AGE_MS)], (key, value: unknown) =>
    key === 'freeBytes' ? undefined : value,
  );

/** The status bar alone is no reason to start a helper. */
export type Watcher = 'view' | 'statusBar';

/** The containers and snapshots as last seen. It keeps itself current only while it is watched. */
export class Model implements Disposable {
  private readonly changed = new EventEmitter<void>();
  readonly onDidChange = this.changed.event;
  state: State = { kind: 'unknown' };

  private readonly watchers = new Set<Watcher>();
  private lastStarted = 0;
  private lastShown = 0;
  private ownContainer?: Peer;
  private looks?: string;
  private next?: { timer: NodeJS.Timeout; due: number };
  private readonly listeners: { dispose(): unknown }[];

  constructor(
    private readonly session: Session,
    private readonly log: LogOutputChannel,
  ) {
    this.listeners = [
      session.on('changed', () => this.schedule(DEBOUNCE_MS, 'silent')),
      session.on('disconnected', () => this.schedule(RETRY_MS / 2, 'silent')),
      workspace.onDidChangeWorkspaceFolders(() => this.schedule(DEBOUNCE_MS, 'never')),
    ];
  }

  /** Asks the helper afresh. */
  async load(startMode: StartMode = 'prompt'): Promise<Catalog> {
    const turn = ++this.lastStarted;
    try {
      // First, so that no change falls between the overview and the notifications.
      if (this.watchers.size > 0)
        await this.session.call('watch', { enabled: true }, { startMode });
      const overview = await this.session.call('overview', {}, { startMode });
      const folders = (workspace.workspaceFolders ?? []).map(({ uri }) => uri.fsPath);
      const workplaces = await this.workplacesOf(folders);
      const catalog = buildCatalog(overview, workplaces);
      this.show(turn, { kind: 'ready', catalog }, looksOf(overview, workplaces));
      return catalog;
    } catch (error) {
      const failure = asRewindError(error);
      if (this.isNews(failure, startMode)) {
        this.log.warn(printable(failure.message));
        this.show(turn, { kind: 'failed', error: failure });
      }
      throw error;
    } finally {
      this.scheduleNextLook();
    }
  }

  /** Loads without prompting. A failure shows in `state`. */
  refresh(startMode: StartMode = 'silent'): void {
    this.load(startMode).catch(() => undefined);
  }

  get catalog(): Catalog | undefined {
    return this.state.kind === 'ready' ? this.state.catalog : undefined;
  }

  setWatched(watcher: Watcher, watched: boolean): void {
    if (watched === this.watchers.has(watcher)) return;
    if (watched) {
      this.watchers.add(watcher);
      this.refresh(watcher === 'view' ? 'silent' : 'never');
      return;
    }
    this.watchers.delete(watcher);
    if (this.watchers.size > 0) return;
    this.cancelTimer();
    if (!this.session.isOpen) return;
    this.session.call('watch', { enabled: false }, { startMode: 'never' }).catch(() => undefined);
  }

  dispose(): void {
    this.watchers.clear();
    this.cancelTimer();
    for (const each of [...this.listeners, this.changed]) each.dispose();
  }

  /** Made anew each time, because Compose's files may have been edited. */
  private async workplacesOf(folders: string[]): Promise<Workplace[]> {
    const [{ Workplace }, { findOwnContainer }] = await Promise.all([
      import('../../helper/client/compose/workplace'),
      import('../../helper/client/compose/own-container'),
    ]);
    this.ownContainer ??= await findOwnContainer((id) =>
      this.session.call('networkPeers', { id }, { startMode: 'never' }),
    );
    return folders.map((folder) => new Workplace(folder, this.ownContainer));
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

  /**
   * Whether to show a failure. "Not running" must not hide the reason why no helper could be
   * started.
   */
  private isNews({ code, message }: RewindError, startMode: StartMode): boolean {
    if (this.state.kind !== 'failed') return true;
    if (startMode === 'never' && code === 'helperNotRunning') return false;
    return message !== this.state.error.message;
  }

  private scheduleNextLook(): void {
    if (this.state.kind !== 'failed') this.schedule(AGE_MS, 'silent');
    else if (!this.watchers.has('view')) this.schedule(RETRY_UNSEEN_MS, 'never');
    else if (this.state.error.code === 'dockerUnavailable') this.schedule(RETRY_MS, 'silent');
    // sudo logs every refusal, so after one, only look for a helper that someone else started.
    else this.schedule(RETRY_MS, 'never');
  }

  /** An earlier refresh is kept, so that a stream of events cannot put it off for ever. */
  private schedule(delayMs: number, startMode: StartMode): void {
    const due = Date.now() + delayMs;
    if (this.watchers.size === 0 || (this.next && this.next.due <= due)) return;
    this.cancelTimer();
    const timer = setTimeout(() => {
      this.next = undefined;
      this.refresh(this.watchers.has('view') ? startMode : 'never');
    }, delayMs);
    this.next = { timer, due };
  }

  private cancelTimer(): void {
    clearTimeout(this.next?.timer);
    this.next = undefined;
  }
}
