// Stands between clients and a fork, so that their connections survive its resets.
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { Backend, type ForkAddress, type Project, type Relayed } from './backend';
import { passThrough, Stream } from './stream';

export class Relay {
  private hasHeard = false;
  readonly backend: Backend;
  private readonly clients = new Map<Socket, Relayed | undefined>();
  private readonly listener = createServer({ noDelay: true }, (socket) => {
    this.clients.set(socket, undefined);
    socket.on('error', () => undefined);
    socket.on('close', () => {
      this.hasHeard ||= socket.bytesRead > 0;
      this.clients.delete(socket);
    });
    this.accept(socket).catch(() => socket.destroy());
  });

  constructor(find: () => Promise<ForkAddress>, project: Project) {
    this.backend = new Backend(find, project);
  }

  /** Whether any client has said something. One that waits for the port to open says nothing. */
  get wasUsed(): boolean {
    return this.hasHeard || [...this.clients.keys()].some(({ bytesRead }) => bytesRead > 0);
  }

  get isBusy(): boolean {
    return [...this.clients.values()].some((connection) => connection?.isBusy);
  }

  get hasClients(): boolean {
    return this.clients.size > 0;
  }

  /** On the loopback. Gives the port. */
  async listen(): Promise<number> {
    await once(this.listener.listen(0, '127.0.0.1'), 'listening');
    return (this.listener.address() as AddressInfo).port;
  }

  /**
   * Runs `work`, which ends the server's connections unless `hasCut` says otherwise. It resolves when
   * the clients that wait for notifications would get them again.
   */
  async across<T>(work: () => Promise<T>, hasCut: (result: T) => boolean = () => true): Promise<T> {
    const { backend } = this;
    const each = (act: (connection: Relayed) => Promise<void>): Promise<unknown> =>
      Promise.all(
        [...this.clients.values()].map(async (connection) => connection && act(connection)),
      );
    const interrupt = async (): Promise<T> => {
      const result = await work();
      if (!hasCut(result)) return result;
      backend.generation++;
      // The answer can arrive before the ends of those connections do.
      await each((connection) => connection.dropServer());
      return result;
    };
    while (backend.interruption) await backend.interruption;
    const done = interrupt().finally(() => (backend.interruption = undefined));
    backend.interruption = done.catch(() => undefined);
    const result = await done;
    await each((connection) => connection.settled());
    return result;
  }

  /** Open connections stay, and fail when they are used: a pool may throw if an idle one ends. */
  close(): void {
    this.listener.close();
  }

  /** For a process that is to exit, whoever is still connected. */
  dropClients(): void {
    for (const socket of this.clients.keys()) socket.destroy();
  }

  private async accept(socket: Socket): Promise<void> {
    const { backend, clients } = this;
    const enrol = <T extends Relayed>(connection: T): T => {
      if (clients.has(socket)) clients.set(socket, connection);
      return connection;
    };
    const { engine } = await backend.find();
    if (engine === 'postgres') {
      const { acceptPostgres } = await import('./postgres/accept');
      return acceptPostgres(socket, backend, enrol, () => [...clients.values()]);
    }
    const Kind = await KINDS[engine]?.();
    if (Kind) await enrol(new Kind(new Stream(socket), backend)).serve();
    else passThrough(socket, await backend.dial());
  }
}

type Kind = new (client: Stream, backend: Backend) => Relayed & { serve(): Promise<void> };

const KINDS: Partial<Record<string, () => Promise<Kind>>> = {
  mysql: async () => (await import('./mysql/connection')).MysqlConnection,
  mongodb: async () => (await import('./mongodb/connection')).MongoConnection,
  redis: async () => (await import('./redis/connection')).RedisConnection,
};
