// Passes the connections at a fork's address on to whichever server the fork has now. It reads
// nothing of what it passes.
import { createServer, type Server, type Socket } from 'node:net';

export class Forwarder {
  readonly server: Server = createServer(
    { pauseOnConnect: true, noDelay: true, allowHalfOpen: true },
    (client) => void this.join(client),
  );
  /** Whether a client has sent anything since this was last set to false. */
  isUsed = false;
  private readonly joined = new Set<Socket>();
  private readonly waiting = new Set<Socket>();
  private isOpen = false;

  /** New clients wait until the first `open`. */
  constructor(private readonly dial: () => Promise<Socket>) {
    // As when the helper has no descriptor left. That client is turned away.
    this.server.on('error', () => undefined);
  }

  /** Ends every connection without a word from the server, and has new ones wait. */
  hold(): void {
    this.isOpen = false;
    for (const socket of this.joined) socket.destroy();
  }

  open(): void {
    this.isOpen = true;
    for (const client of this.waiting) void this.join(client);
    this.waiting.clear();
  }

  close(): void {
    this.server.close();
    this.hold();
    for (const client of this.waiting) client.destroy();
  }

  private async join(client: Socket): Promise<void> {
    if (!this.isOpen) {
      this.waiting.add(client.on('error', () => this.waiting.delete(client)));
      return;
    }
    this.track(client);
    const upstream = await this.dial().catch(() => undefined);
    if (!upstream || client.destroyed) {
      client.destroy();
      upstream?.destroy();
      return;
    }
    this.track(upstream);
    client.on('close', () => upstream.destroySoon());
    upstream.on('close', () => client.destroySoon());
    client.once('data', () => (this.isUsed = true));
    client.pipe(upstream).pipe(client);
  }

  private track(socket: Socket): void {
    this.joined.add(socket);
    socket.on('error', () => undefined).on('close', () => this.joined.delete(socket));
  }
}
