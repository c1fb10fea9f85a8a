import { LOGIN_TRIES, type Backend, type Relayed } from './backend';
import { Closed, Stream } from './stream';

/**
 * One client's connection, which outlasts those to the server.
 *
 * When a reset ends the server's connection, what was under way is answered with an error. The
 * client's next message makes the relay log in again, and put back the session's state. If that fails,
 * or if the server ends the connection by itself, the client's connection ends too.
 */
export abstract class Connection implements Relayed {
  /** Its session cannot be made again, so it ends at a reset. */
  protected isFinal = false;
  private server?: Stream;
  private opening?: Promise<Stream>;
  /** Resolves once the end of the present server's connection has been dealt with. */
  protected lost: Promise<void> = Promise.resolve();

  constructor(
    protected client: Stream,
    protected readonly backend: Backend,
  ) {}

  /** Until the client has gone. */
  async serve(): Promise<void> {
    try {
      await this.begin?.();
      for (;;) await this.fromClient();
    } catch {
      this.server?.socket.destroySoon();
      this.client.socket.destroySoon();
    }
  }

  async dropServer(): Promise<void> {
    this.server?.socket.destroy();
    // A client that reads nothing more would keep the rest of an answer waiting for ever.
    if (!this.client.socket.writableNeedDrain) await this.lost;
  }

  async settled(): Promise<void> {
    await this.opening?.catch(() => undefined);
  }

  /** For a protocol in which the server speaks first. */
  protected begin?(): Promise<void>;

  /** Each handles one message. */
  protected abstract fromClient(): Promise<void>;
  protected abstract fromServer(server: Stream): Promise<void>;

  /** Puts the session's state back. It gives another stream if it has begun TLS. */
  protected abstract logIn(server: Stream): Promise<Stream>;

  /** Answers what was under way. True if the client waits for something, and will send nothing. */
  protected abstract afterCut(): boolean;

  protected connect(): Promise<Stream> {
    if (this.server) return Promise.resolve(this.server);
    return (this.opening ??= this.open().finally(() => (this.opening = undefined)));
  }

  private async open(): Promise<Stream> {
    for (let tries = 1; ; tries++) {
      const socket = await this.backend.dial();
      try {
        const server = await this.logIn(new Stream(socket));
        if (this.client.socket.destroyed) throw new Error('the client has gone');
        this.lost = this.follow(server);
        return (this.server = server);
      } catch (error) {
        socket.destroy();
        const isCut = error instanceof Closed && this.backend.interruption !== undefined;
        if (!isCut || tries === LOGIN_TRIES) throw error;
      }
    }
  }

  private async follow(server: Stream): Promise<void> {
    const failure = await (async (): Promise<never> => {
      for (;;) await this.fromServer(server);
    })().catch((error: unknown) => error);
    server.socket.destroy();
    this.server = undefined;
    const end = (): void => this.client.socket.destroySoon();
    const isCut = failure instanceof Closed && this.backend.interruption !== undefined;
    if (!isCut || this.isFinal) end();
    else if (this.afterCut()) this.connect().catch(end);
  }
}
