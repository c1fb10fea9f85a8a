import type { Socket } from 'node:net';
import { Closed } from '../stream';
import { Framer, Outbox } from './wire';

/** More than this is not read ahead of whoever is to handle it. */
const READ_AHEAD_BYTES = 1 << 20;

/** One end of a relayed connection. Its messages go to a listener, or else wait for `read`. */
export class Peer {
  readonly framer = new Framer();
  private readonly outbox = new Outbox();
  private listener?: (message: Buffer) => void;
  private wake?: () => void;
  private isClosed = false;
  /** Those whose reading waits until this one's writes have gone out. */
  private readonly blocked = new Set<Socket>();

  /** `onBatchEnd` follows each run of messages that the listener is given. */
  constructor(
    readonly socket: Socket,
    private readonly onBatchEnd: (peer: Peer) => void,
  ) {
    const unblock = (): void => {
      for (const other of this.blocked) other.resume();
      this.blocked.clear();
    };
    socket.on('error', () => undefined).on('drain', unblock);
    socket.on('data', (chunk: Buffer) => {
      this.framer.push(chunk);
      if (this.listener) this.deliver();
      else if (!this.wake && this.framer.buffered > READ_AHEAD_BYTES) socket.pause();
      this.wake?.();
    });
    socket.on('close', () => {
      this.isClosed = true;
      unblock();
      this.wake?.();
    });
  }

  /** Begins with those that have been waiting. Without a listener, they wait again. */
  listen(listener?: (message: Buffer) => void): void {
    this.listener = listener;
    if (!listener) return;
    this.socket.resume();
    this.deliver();
  }

  async read(kind?: 'startup'): Promise<Buffer> {
    for (;;) {
      const message = this.framer.next(kind);
      if (message) return message;
      if (this.isClosed) throw new Closed('the connection has ended');
      this.socket.resume();
      await new Promise<void>((resolve) => (this.wake = resolve));
      this.wake = undefined;
    }
  }

  /** It goes out with the next `flush`. */
  send(...messages: Buffer[]): this {
    for (const message of messages) this.outbox.add(message);
    return this;
  }

  /** If this end is slow to take it, `source` is not read for as long. */
  flush(source?: Peer): void {
    const data = this.outbox.take();
    if (!data || !this.socket.writable || this.socket.write(data) || !source) return;
    this.blocked.add(source.socket.pause());
  }

  private deliver(): void {
    try {
      for (let message; this.listener && (message = this.framer.next());) this.listener(message);
    } catch {
      // Nothing after a message that makes no sense can be trusted.
      this.socket.destroy();
    }
    this.onBatchEnd(this);
  }
}
