// A socket that is read piece by piece, by code that waits for each.
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

export class Closed extends Error {}

export class Stream<T extends Duplex = Socket> {
  private buffer: Buffer = Buffer.alloc(0);
  private wake?: () => void;
  private readonly onEvent = (): void => this.wake?.();

  constructor(readonly socket: T) {
    socket
      .on('error', () => undefined)
      .on('readable', this.onEvent)
      .on('close', this.onEvent);
  }

  /** At least `size` bytes, which stay to be taken. */
  async peek(size = 1): Promise<Buffer> {
    const pieces = [this.buffer];
    for (let length = this.buffer.length; length < size;) {
      const piece = this.socket.read() as Buffer | null;
      if (piece) {
        pieces.push(piece);
        length += piece.length;
      } else if (this.socket.destroyed) throw new Closed('the connection has ended');
      else await new Promise<void>((resolve) => (this.wake = resolve));
    }
    if (pieces.length > 1) this.buffer = Buffer.concat(pieces);
    return this.buffer;
  }

  /** Without a size, whatever has arrived. */
  async take(size?: number): Promise<Buffer> {
    const taken = (await this.peek(size)).subarray(0, size);
    this.buffer = this.buffer.subarray(taken.length);
    return taken;
  }

  /** With its line feed. */
  async takeLine(): Promise<Buffer> {
    for (let from = 0; ; from = this.buffer.length) {
      const end = (await this.peek(from + 1)).indexOf('\n', from);
      if (end >= 0) return this.take(end + 1);
    }
  }

  /** What is written in one turn goes out as one. */
  write(data: Buffer): void {
    const { socket } = this;
    if (!socket.writable) return;
    if (!socket.writableCorked) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    socket.write(data);
  }

  /** Resolves once the other end has taken most of what was written. */
  async drained(): Promise<void> {
    const { socket } = this;
    if (!socket.writableNeedDrain) return;
    await new Promise<void>((resolve) => {
      const done = (): void => {
        socket.off('drain', done).off('close', done);
        resolve();
      };
      socket.on('drain', done).on('close', done);
    });
  }

  /** Gives the socket back, with what has not been taken. */
  release(): T {
    const { socket, buffer } = this;
    socket.off('readable', this.onEvent).off('close', this.onEvent);
    if (buffer.length > 0) socket.unshift(buffer);
    return socket;
  }
}

/** For a connection that the relay cannot read. It ends at a reset. */
export function passThrough(client: Socket, server: Socket): void {
  server.on('error', () => undefined).on('close', () => client.destroySoon());
  client.on('close', () => server.destroySoon());
  client.pipe(server).pipe(client);
}
