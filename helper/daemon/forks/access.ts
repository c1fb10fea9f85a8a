// A fork's URL.
import type { Access } from '../engines/capabilities/forking';
import type { ContainerProcesses } from '../processes/inside';
import type { ForkServer } from './server';

/** Names the database for a fork's URL, where that is not the one that the image was told to make. */
export const DATABASE_LABEL = 'rewind.database';

/** Logs in the way that a client will, so that the URL is known to work. */
export async function findAccess(forkServer: ForkServer): Promise<Access> {
  const { database, port } = forkServer;
  const { engine, server, container } = database;
  if (!engine.forking || !server) return { scheme: 'tcp' };
  const fromOutside: Pick<ContainerProcesses, 'listeners' | 'connect'> = {
    listeners: () => Promise.resolve([{ address: '127.0.0.1', port }]),
    connect: () => forkServer.dial(),
  };
  const inside = Object.assign(Object.create(server.inside) as ContainerProcesses, fromOutside);
  return engine.forking.findAccess(
    { ...database, server: { ...server, inside } },
    container.labels[DATABASE_LABEL],
  );
}

export function formatUrl(
  { scheme, user, password, database, query }: Access,
  host: string,
  port: number,
): string {
  // encodeURIComponent leaves some characters that a shell, or a driver's own parser, would act on.
  const escape = (text: string): string =>
    encodeURIComponent(text).replace(
      /[!'()*]/g,
      (each) => `%${each.charCodeAt(0).toString(16).toUpperCase()}`,
    );
  const login = user ? `${escape(user)}${password ? `:${escape(password)}` : ''}@` : '';
  const path = database || query ? `/${escape(database ?? '')}` : '';
  return `${scheme}://${login}${host}:${port}${path}${query ? `?${query}` : ''}`;
}
