import { once } from 'node:events';
import { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';

const MAX_REPLY_BYTES = 16 << 20;

export class TimedOut extends Error {}

/**
 * A connection to a server that is not trusted. It ends when the server says too much, takes too
 * long, or sends something that makes the driver throw.
 */
export class Channel extends Duplex {
  private bytes = 0;
  private failure?: Error;
  private onEnd?: (failure: Error) => void;

  constructor(
    private source: Duplex,
    private readonly dial: () => Promise<Duplex>,
  ) {
    super({ allowHalfOpen: false });
    // Wait a moment, so that the driver can fail first with the server's own reason.
    const lost = (error: Error): unknown =>
      setTimeout(() => {
        this.failure ??= error;
        this.onEnd?.(this.failure);
      }, 20);
    this.on('error', lost).on('close', () => lost(new Error('it closed the connection')));
    source.on('error', (error) => this.destroy(error));
  }

  /** Opens another connection to the same socket, which is closed when this one is. */
  async another(): Promise<Channel> {
    const channel = new Channel(await this.dial(), this.dial);
    if (this.destroyed) channel.destroy();
    this.once('close', () => channel.destroy());
    return channel;
  }

  /** Call this before the first read. The server must answer `prelude.ask` with `agreed`. */
  async startTls(
    options: ConnectionOptions,
    prelude?: { ask: Buffer; agreed: string },
  ): Promise<void> {
    if (prelude) {
      this.source.write(prelude.ask);
      await once(this.source, 'readable');
      if (String(this.source.read()) !== prelude.agreed) throw new Error('it offers no TLS');
    }
    const { connect } = await import('node:tls');
    // The certificate is not checked, because the socket is known to be the server's own.
    const secure = connect({ ...options, socket: this.source, rejectUnauthorized: false });
    this.source = secure.on('error', (error: Error) => this.destroy(error));
    await once(secure, 'secureConnect');
  }

  /** The limits on time and on the reply's length are for each piece of work. */
  async within<T>(limitMs: number, work: Promise<T>): Promise<T> {
    this.bytes = 0;
    const timer = setTimeout(
      () => this.destroy(new TimedOut(`no answer in ${limitMs / 1000} seconds`)),
      limitMs,
    );
    try {
      return await new Promise((resolve, reject) => {
        this.onEnd = reject;
        if (this.failure) reject(this.failure);
        work.then(resolve, reject);
      });
    } finally {
      clearTimeout(timer);
    }
  }

  override emit(event: string | symbol, ...args: unknown[]): boolean {
    try {
      return super.emit(event, ...args);
    } catch (error) {
      this.destroy(error as Error);
      return true;
    }
  }

  override _read(): void {
    if (this.source.listenerCount('data') > 0) return;
    this.source.on('end', () => this.push(null));
    this.source.on('data', (chunk: Buffer) => {
      if ((this.bytes += chunk.length) <= MAX_REPLY_BYTES) this.push(chunk);
      else this.destroy(new Error('its reply is too long'));
    });
  }

  override _write(chunk: Buffer, _: unknown, done: (error?: Error | null) => void): void {
    this.source.write(chunk, done);
  }

  override _final(done: () => void): void {
    done();
    this.destroy();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.source.destroy();
    done(error);
  }

  // The methods below are for drivers, which expect a net.Socket that is not yet connected.

  connect(): void {
    setImmediate(() => this.emit('connect'));
  }

  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }
}
