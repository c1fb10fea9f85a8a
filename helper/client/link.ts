import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { CHANGED, RewindError, type Method, type Params, type Results } from '../protocol';
import { call, type CallOptions } from './call';
import { plainChannel, type Channel } from './channel';

const HANDSHAKE_TRIES = 3;
const RETRY_MS = 200;

/** One stream to one helper process. A session has a new link each time it connects. */
export class Link {
  private readonly calls = new Set<Promise<unknown>>();

  private constructor(
    private readonly stream: Duplex,
    private readonly channel: Channel,
    /** Resolves when the stream has closed, at either end. */
    readonly closed: Promise<unknown>,
  ) {}

  static async open(
    openStream: () => Promise<Duplex>,
    createChannel: (stream: Duplex) => Promise<Channel> | Channel = plainChannel,
  ): Promise<Link> {
    for (let tries = 1; ; tries++) {
      const stream = await openStream();
      const closed = new Promise((resolve) => stream.once('close', resolve));
      try {
        return new Link(stream, await createChannel(stream), closed);
      } catch (error) {
        stream.destroy();
        if (tries === HANDSHAKE_TRIES) {
          const message = `Rewind’s helper did not answer. ${String(error)}`;
          throw new RewindError('helperFailed', message, 'Try again.');
        }
      }
      // A helper that is on its way out can still accept a connection.
      await sleep(RETRY_MS);
    }
  }

  onChange(listener: () => void): void {
    this.channel.onNotification(CHANGED, listener);
  }

  call<M extends Method>(method: M, params: Params<M>, options?: CallOptions): Promise<Results[M]> {
    const answer = call(this.channel, method, params, options);
    this.calls.add(answer);
    return answer.finally(() => this.calls.delete(answer));
  }

  close(): void {
    this.stream.destroy();
  }

  async closeWhenIdle(): Promise<void> {
    await Promise.allSettled(this.calls);
    this.close();
  }
}
