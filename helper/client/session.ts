import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  createMessageConnection,
  StreamMessageWriter,
  type MessageConnection,
} from 'vscode-jsonrpc/node';
import { RewindError, type Method, type Params, type Results } from '../protocol';
import { call, type CallOptions } from './call';
import { openHelper } from './launch/open';
import type { HelperOptions } from './launch/options';
import { messageReader } from './reader';

const RETRY_MS = 200;

const hasDied = (error: unknown): error is RewindError =>
  error instanceof RewindError && error.code === 'helperDied';

interface Link {
  stream: Duplex;
  connection: MessageConnection;
}

/** A connection to the helper that opens on first use, and again after the helper has gone. */
export class Session {
  private link?: Promise<Link>;
  private pending = 0;
  private closed = false;

  constructor(private readonly options: HelperOptions) {}

  async call<M extends Method>(
    method: M,
    params: Params<M>,
    options?: CallOptions,
  ): Promise<Results[M]> {
    try {
      return await this.send(method, params, options);
    } catch (error) {
      // A helper that dies mid-operation may leave a database frozen until the next one starts.
      if (!hasDied(error) || !(await this.recover())) throw error;
      throw new RewindError(
        error.code,
        `${error.message} A new one has finished or taken back the interrupted operation.`,
        'See where things stand with "db-rewind list --all", then try again.',
      );
    }
  }

  /** Returns once the helper has finished its operations and gone. */
  async stopHelper(): Promise<void> {
    const { stream, connection } = await this.connect();
    const gone = new Promise((resolve) => stream.once('close', resolve));
    await call(connection, 'stop', {});
    await gone;
  }

  /** For good: a call that is still under way fails, and opens no new connection. */
  async close(): Promise<void> {
    this.closed = true;
    (await this.link?.catch(() => undefined))?.stream.destroy();
  }

  private async send<M extends Method>(
    method: M,
    params: Params<M>,
    options?: CallOptions,
  ): Promise<Results[M]> {
    const link = this.connect();
    const { connection, stream } = await link;
    this.pending++;
    try {
      return await call(connection, method, params, options);
    } catch (error) {
      if (hasDied(error)) {
        this.forget(link);
        stream.destroy();
      }
      throw error;
    } finally {
      this.pending--;
    }
  }

  private async recover(tries = 3): Promise<boolean> {
    if (this.closed) return false;
    try {
      await this.send('recover', {});
      return true;
    } catch (error) {
      // A helper that is on its way out can still accept a connection.
      if (tries === 1 || !hasDied(error)) return false;
      await sleep(RETRY_MS);
      return this.recover(tries - 1);
    }
  }

  private forget(link: Promise<Link>): void {
    if (this.link === link) this.link = undefined;
  }

  private connect(): Promise<Link> {
    if (this.link) return this.link;
    if (this.closed) throw new RewindError('cancelled', 'Cancelled.', 'The connection was closed.');
    const link: Promise<Link> = openHelper(this.options).then((stream) => {
      const connection = createMessageConnection(
        messageReader(stream),
        new StreamMessageWriter(stream),
      );
      connection.onClose(() => {
        this.forget(link);
        // Disposing rejects what is pending: first let answers that have arrived be handled.
        if (this.pending === 0) connection.dispose();
        else setTimeout(() => connection.dispose(), 50);
      });
      connection.listen();
      return { stream, connection };
    });
    link.catch(() => this.forget(link));
    return (this.link = link);
  }
}
