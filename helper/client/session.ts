// The editor loads this file as it starts, so it brings in the rest only when a call is made.
import { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  cancelled,
  hasCode,
  RewindError,
  type Method,
  type Params,
  type Results,
} from '../protocol';
import type { CallOptions } from './call';
import type { Channel } from './channel';
import type { Link } from './link';

const RECOVERY_TRIES = 3;
const RETRY_MS = 200;

/** What to do when no helper is running: fail, start one if that needs no prompt, or prompt. */
export type StartMode = 'never' | 'silent' | 'prompt';

export interface RequestOptions extends CallOptions {
  /** Default: `prompt`, which suits whatever the user has just asked for. */
  startMode?: StartMode;
  /** Set by `pin`. */
  pinned?: Link;
}

export interface SessionOptions {
  /** Gives a stream to the helper, starting one as far as `startMode` allows. */
  openStream: (startMode: StartMode) => Promise<Duplex>;
  /** Speaks JSON-RPC on that stream. Default: a plain connection, with no handshake. */
  createChannel?: (stream: Duplex) => Promise<Channel>;
  /** Where the user can see what became of an operation that the helper's death interrupted. */
  recoveryHint?: string;
}

export type SessionEvent =
  /** Containers or snapshots have changed. The helper says so only after a `watch` request. */
  | 'changed'
  /** The helper has gone, or was let go of. The next call connects again. */
  | 'disconnected';

export type Caller = Pick<Session, 'call'>;

/**
 * The connection to the helper, for the extension, the command and the API alike. It opens on first
 * use, and again after the helper has gone. It never repeats a request, which may have had effects.
 */
export class Session {
  private link?: Link;
  private opening?: { startMode: StartMode; link: Promise<Link> };
  private closed = false;
  private readonly events = new EventEmitter<Record<SessionEvent, []>>().setMaxListeners(0);

  constructor(private readonly options: SessionOptions) {}

  get isOpen(): boolean {
    return this.link !== undefined;
  }

  on(event: SessionEvent, listener: () => void): { dispose(): void } {
    this.events.on(event, listener);
    return { dispose: () => void this.events.off(event, listener) };
  }

  async call<M extends Method>(
    method: M,
    params: Params<M>,
    options: RequestOptions = {},
  ): Promise<Results[M]> {
    try {
      return await this.send(method, params, options);
    } catch (error) {
      // A helper that dies mid-operation may leave a database frozen until the next one starts.
      if (!hasCode(error, 'helperDied') || !(await this.recover(options.startMode))) throw error;
      throw new RewindError(
        error.code,
        `${error.message} A new one has finished or taken back the interrupted operation.`,
        this.options.recoveryHint ??
          'See where things stand with "db-rewind list --all", then try again.',
      );
    }
  }

  /**
   * For a series of calls that rest on one connection, as those about a leased fork do. Once that is
   * lost they fail with `helperDied`, instead of going to a new helper that knows nothing of them.
   */
  async pin(): Promise<Caller> {
    const pinned = await this.connect('prompt');
    return { call: (method, params, options) => this.call(method, params, { ...options, pinned }) };
  }

  /** Returns once the helper has finished its operations and gone. */
  async stopHelper(): Promise<void> {
    const link = await this.connect('never');
    await link.call('stop', {});
    await link.closed;
  }

  /** Calls under way finish on the present connection, and later ones open a new one. */
  reconnect(): void {
    void this.link?.closeWhenIdle();
    this.forget();
  }

  /** For good: a call that is still under way fails, and opens no new connection. */
  async close(): Promise<void> {
    this.closed = true;
    this.events.removeAllListeners();
    await this.opening?.link.catch(() => undefined);
    if (this.link) this.drop(this.link);
  }

  private async send<M extends Method>(
    method: M,
    params: Params<M>,
    { startMode = 'prompt', pinned, ...options }: RequestOptions,
  ): Promise<Results[M]> {
    const link = pinned ?? (await this.connect(startMode));
    try {
      return await link.call(method, params, options);
    } catch (error) {
      if (hasCode(error, 'helperDied')) this.drop(link);
      throw error;
    }
  }

  private async recover(startMode?: StartMode, tries = RECOVERY_TRIES): Promise<boolean> {
    try {
      await this.send('recover', {}, { startMode });
      return true;
    } catch (error) {
      // A helper that is on its way out can still accept a connection.
      if (tries === 1 || !hasCode(error, 'helperDied')) return false;
      await sleep(RETRY_MS);
      return this.recover(startMode, tries - 1);
    }
  }

  private async connect(startMode: StartMode): Promise<Link> {
    if (this.closed) throw cancelled('The connection was closed.');
    if (this.link) return this.link;
    if (this.opening) {
      const { link, startMode: underWay } = this.opening;
      // Callers share one prompt. But if an attempt that could not prompt fails, theirs may not.
      return underWay === 'prompt' || underWay === startMode
        ? link
        : link.catch(() => this.connect(startMode));
    }
    const link = this.open(startMode).finally(() => (this.opening = undefined));
    this.opening = { startMode, link };
    return link;
  }

  private async open(startMode: StartMode): Promise<Link> {
    const { Link } = await import('./link');
    const { openStream, createChannel } = this.options;
    const link = await Link.open(() => openStream(startMode), createChannel);
    link.onChange(() => this.events.emit('changed'));
    void link.closed.then(() => this.drop(link));
    return (this.link = link);
  }

  private drop(link: Link): void {
    link.close();
    if (this.link === link) this.forget();
  }

  private forget(): void {
    this.link = undefined;
    this.events.emit('disconnected');
  }
}
