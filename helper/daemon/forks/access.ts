// A fork's URL.
import type { ExaminedContainer } from '../discovery/examine';
import type { Access } from '../engines/capabilities/forking';
import type { ContainerProcesses, Listener } from '../processes/inside';

/** Names the database for a fork's URL, where that is not the one that the image was told to make. */
export const DATABASE_LABEL = 'rewind.database';

/** Logs in the way that a client will, at one socket, so that the result is known to work. */
export async function findAccessAt(
  database: ExaminedContainer,
  listener: Listener,
  connect?: ContainerProcesses['connect'],
): Promise<Access> {
  const { engine, server, container } = database;
  if (!engine.forking || !server) return { scheme: 'tcp' };
  const only = { listeners: () => Promise.resolve([listener]), ...(connect && { connect }) };
  const inside = Object.assign(Object.create(server.inside) as ContainerProcesses, only);
  const running = { ...database, server: { ...server, inside } };
  return engine.forking.findAccess(running, container.labels[DATABASE_LABEL]);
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
