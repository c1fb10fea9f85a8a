// MongoDB's driver takes an address, and cannot use an open connection. This gives it a socket that
// only root can reach, and that leads only to the server.
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { mkdir, mkdtemp } from 'node:fs/promises';
import { createServer } from 'node:net';
import { pipeline } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import { RUNTIME_DIRECTORY } from '../../../protocol';
import type { Channel } from '../channel';

/** The path of a Unix socket, which lasts as long as `first` does. */
export async function bridgeTo(first: Channel, tls?: ConnectionOptions): Promise<string> {
  await mkdir(RUNTIME_DIRECTORY, { recursive: true });
  const folder = await mkdtemp(`${RUNTIME_DIRECTORY}/mongodb-`);
  let connections = 0;
  const listener = createServer((client) => {
    const join = async (): Promise<void> => {
      const channel = connections++ === 0 ? first : await first.another();
      if (tls) await channel.startTls(tls);
      pipeline(client, channel, client, () => undefined);
    };
    client.on('error', () => undefined);
    join().catch((error: unknown) => {
      client.destroy();
      first.destroy(error as Error);
    });
  });
  const close = (): void => {
    listener.close();
    rmSync(folder, { recursive: true, force: true });
  };
  const path = `${folder}/bridge.sock`;
  try {
    await once(listener.listen(path), 'listening');
  } finally {
    if (first.destroyed) close();
    else first.once('close', close);
  }
  return path;
}
