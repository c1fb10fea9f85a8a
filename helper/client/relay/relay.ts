// A relay for Postgres, whose clients' connections survive the resets of the fork behind it.
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { Connection } from './connection';
import { dial, type Server } from './login';
import { CANCEL_REQUEST, cancelRequest, ENCRYPTION_REQUESTS } from './wire';

export class Relay {
  private readonly connections = new Set<Connection>();
  private readonly listener = createServer({ noDelay: true }, (socket) => {
    this.accept(socket).catch(() => socket.destroy());
  });

  constructor(private readonly server: Server) {}

  /** On the loopback. Gives the port. */
  async listen(): Promise<number> {
    await once(this.listener.listen(0, '127.0.0.1'), 'listening');
    return (this.listener.address() as AddressInfo).port;
  }

  /**
   * For when the helper says that it has ended the server's connections. That can arrive before
   * their ends do, and the next query must not go to one of them.
   */
  async dropServers(): Promise<void> {
    await Promise.all([...this.connections].map((connection) => connection.dropServer()));
  }

  /** After a reset: resolves when the clients that wait for notifications would get them again. */
  async settled(): Promise<void> {
    await Promise.all([...this.connections].map((connection) => connection.settled()));
  }

  /** Open connections stay, and fail when they are used: a pool may throw if an idle one ends. */
  close(): void {
    this.listener.close();
  }

  /** For a process that is to exit, whoever is still connected. */
  dropClients(): void {
    for (const { client } of this.connections) client.socket.destroy();
  }

  private async accept(socket: Socket): Promise<void> {
    const connection = new Connection(socket, this.server);
    const { client } = connection;
    this.connections.add(connection);
    socket.on('close', () => this.connections.delete(connection));
    let packet = await client.read('startup');
    for (const _ of ENCRYPTION_REQUESTS) {
      if (!ENCRYPTION_REQUESTS.includes(packet.readInt32BE(4))) break;
      socket.write('N');
      packet = await client.read('startup');
    }
    if (packet.readInt32BE(4) !== CANCEL_REQUEST) {
      connection.start(packet);
      return;
    }
    const { keys } =
      [...this.connections].find((each) => each.keys?.given.equals(packet.subarray(8))) ?? {};
    // The end of this connection tells the client that the server has the request.
    if (keys)
      await once((await dial(this.server)).end(cancelRequest(keys.current)).resume(), 'close');
    socket.destroy();
  }
}
