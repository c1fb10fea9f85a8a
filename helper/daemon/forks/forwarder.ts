// Passes the connections at a fork's address on to whichever server the fork has now. It reads
// nothing of what it passes, except to tell heartbeats from work.
import { readFileSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';

const MAX_CLIENTS = 10_000;

/** How many more clients the forks of one helper may have. */
export interface ConnectionBudget {
  left: number;
}

/** A client takes two descriptors. Half of the helper's stay free for snapshots and restores. */
export function connectionBudget(): ConnectionBudget {
  const limit = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1];
  return { left: Math.min(Number(limit ?? 1024) / 4, MAX_CLIENTS) };
}

export class Forwarder {
  readonly server: Server = createServer(
    { pauseOnConnect: true, noDelay: true, allowHalfOpen: true },
    (client) => this.admit(client),
  );
  /** Whether a client has sent anything since this was last set to false. */
  isUsed = false;
  /** Each client, with its connection to the server once that is made. */
  private readonly joined = new Map<Socket, Socket | undefined>();
  private readonly waiting = new Set<Socket>();
  /** The connections to the server on which the client has spoken last. */
  private readonly unanswered = new WeakSet<Socket>();
  private isOpen = false;

  /** New clients wait until the first `open`. */
  constructor(
    private readonly dial: () => Promise<Socket>,
    private readonly budget = connectionBudget(),
    private readonly isHeartbeat?: (data: Buffer) => boolean,
  ) {
    // An accept can fail. That client is turned away, and the others go on.
    this.server.on('error', () => undefined);
  }

  /** Holds back what clients send, until `open`. True if one of them may be waiting for an answer. */
  pause(): boolean {
    this.isOpen = false;
    const upstreams = [...this.joined.values()].filter((each) => each !== undefined);
    for (const upstream of upstreams) if (!upstream.writableCorked) upstream.cork();
    return upstreams.some((each) => this.unanswered.has(each) && !each.writableEnded);
  }

  /** Ends every connection without a word from the server, and has new ones wait. */
  hold(): void {
    this.isOpen = false;
    for (const [client, upstream] of this.joined) {
      client.destroy();
      upstream?.destroy();
    }
    this.joined.clear();
  }

  /**
   * As `hold`, but resolves once the clients have closed their own ends, or at the limit. Until a
   * pool has noticed the end of a connection, it may give that to the next query.
   */
  async drain(limitMs: number): Promise<void> {
    this.isOpen = false;
    const pairs = [...this.joined];
    this.joined.clear();
    const closing = pairs.map(async ([client, upstream]) => {
      upstream?.destroy();
      if (client.closed) return;
      const timer = setTimeout(() => client.destroy(), limitMs);
      await new Promise((resolve) => client.once('close', resolve).unpipe().resume().end());
      clearTimeout(timer);
    });
    await Promise.all(closing);
  }

  open(): void {
    this.isOpen = true;
    for (const upstream of this.joined.values()) upstream?.uncork();
    for (const client of this.waiting) void this.join(client);
    this.waiting.clear();
  }

  close(): void {
    this.server.close();
    this.hold();
    for (const client of this.waiting) client.destroy();
  }

  private admit(client: Socket): void {
    client.once('close', () => this.budget.left++);
    if (--this.budget.left < 0) client.destroy();
    else void this.join(client);
  }

  private async join(client: Socket): Promise<void> {
    if (!this.isOpen) {
      this.waiting.add(client.on('error', () => this.waiting.delete(client)));
      return;
    }
    const isJoined = (): boolean => this.joined.has(client);
    this.joined.set(
      client.on('error', () => undefined),
      undefined,
    );
    const upstream = (await this.dial().catch(() => undefined))?.on('error', () => undefined);
    if (!upstream || client.destroyed || !isJoined()) {
      if (this.joined.delete(client)) client.destroy();
      upstream?.destroy();
      return;
    }
    this.joined.set(client, upstream);
    const onClose = (other: Socket) => (): void => {
      if (!isJoined()) return;
      if (other.closed) this.joined.delete(client);
      else other.destroySoon();
    };
    client.on('close', onClose(upstream));
    upstream.on('close', onClose(client));
    client.on('data', (data: Buffer) => {
      if (this.isHeartbeat?.(data)) return;
      this.isUsed ||= isJoined();
      this.unanswered.add(upstream);
    });
    upstream.on('data', () => this.unanswered.delete(upstream));
    // A pause may have begun during the dial.
    if (!(this.isOpen as boolean)) upstream.cork();
    client.pipe(upstream).pipe(client);
  }
}
