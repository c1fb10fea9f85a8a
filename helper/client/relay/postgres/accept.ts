// What a client may say before its start-up packet, or in place of one.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { Backend } from '../backend';
import { PostgresConnection } from './connection';
import { dial } from './login';
import { CANCEL_REQUEST, cancelRequest, GSS_REQUEST, TLS_REQUEST } from './wire';

export async function acceptPostgres(
  socket: Socket,
  backend: Backend,
  enrol: (connection: PostgresConnection) => PostgresConnection,
  others: () => unknown[],
): Promise<void> {
  let connection = enrol(new PostgresConnection(socket, backend));
  let packet = await connection.client.read('startup');
  for (const request of [GSS_REQUEST, TLS_REQUEST, GSS_REQUEST]) {
    if (packet.readInt32BE(4) !== request) continue;
    // With the server's own certificate, so that a client which checks it is satisfied.
    const certificate = request === TLS_REQUEST ? await backend.certificate() : undefined;
    await new Promise((resolve) => socket.write(certificate ? 'S' : 'N', resolve));
    if (certificate) {
      const secure = new TLSSocket(socket, { isServer: true, ...certificate });
      connection = enrol(new PostgresConnection(secure, backend));
    }
    packet = await connection.client.read('startup');
  }
  if (packet.readInt32BE(4) !== CANCEL_REQUEST) {
    connection.start(packet);
    return;
  }
  const { keys } =
    others()
      .filter((each) => each instanceof PostgresConnection)
      .find((each) => each.keys?.given.equals(packet.subarray(8))) ?? {};
  // The end of this connection tells the client that the server has the request.
  if (keys) await once((await dial(backend)).end(cancelRequest(keys.current)).resume(), 'close');
  socket.destroy();
}
