import pg from 'pg';
import { makeCertificates } from './certificates.mjs';
import { docker, NO_SECCOMP } from './daemon.mjs';
import { COPY_USUAL_DATA, PASSWORD, USUAL_ENV } from './images/usual-data.mjs';
import { sh, until } from '../../scripts/shell.mjs';

export { PASSWORD };

let lastPort = 20_000;
export const freshPort = () => ++lastPort;

/**
 * docker run's arguments for a server on `port`. Where a variable can move its own port, it joins
 * the lab's network, which halves what each start costs.
 */
export const listening = (port, ownPort, variable) =>
  variable
    ? ['--network=host', '-e', `${variable}=${port}`]
    : ['-p', `127.0.0.1:${port}:${ownPort}`];

/** A handle on a Postgres that listens on a port of the lab's loopback. */
export function postgresAt(port, { user = 'postgres', database = user } = {}) {
  const connect = async (options) => {
    const settings = { host: '127.0.0.1', port, user, database, password: PASSWORD, ...options };
    const client = new pg.Client(settings).on('error', () => {});
    await client.connect();
    return client;
  };
  /** One try on a new connection. It never retries, so it shows what the next query sees. */
  const query = async (sql, options) => {
    const client = await connect(options);
    try {
      return [await client.query(sql)].flat().at(-1).rows;
    } finally {
      await client.end();
    }
  };
  return {
    port,
    connect,
    query,
    column: async (sql) => (await query(sql)).map((row) => Object.values(row)[0]),
    ready: () => until(`Postgres on port ${port}`, () => query('SELECT 1')),
  };
}

/** The host's id of the child of Postgres whose title starts with a pattern, such as "walwriter". */
export async function pidOfChild(name, title) {
  const processes = await docker('top', name, '-o', 'pid,args');
  return Number(new RegExp(`^(\\d+) +postgres: ${title}`, 'm').exec(processes)[1]);
}

/** The options of `runPostgres` for a server that offers TLS. */
export async function tlsForPostgres() {
  const { folder } = await makeCertificates();
  const uid = await docker('run', '--rm', 'postgres:15', 'id', '-u', 'postgres');
  await sh('chmod 755 "$1"; chown "$2" "$1"/server*; chmod 600 "$1"/server*', folder, uid);
  const settings = ['ssl=on', 'ssl_cert_file=/tls/server.pem', 'ssl_key_file=/tls/server-key.pem'];
  return { args: ['-v', `${folder}:/tls:ro`], command: settings.flatMap((each) => ['-c', each]) };
}

/**
 * Starts Postgres. `args` are docker run's, `command` the server's. With `initialises`, it and its
 * forks go through the image's first start, with the temporary server, wherever they have no data.
 */
export async function runPostgres(name, options = {}) {
  const { image = 'postgres:15', args = ['-v', `${name}-data:/var/lib/postgresql/data`] } = options;
  const { command = [], port = freshPort(), wait = true, bridge = false } = options;
  const { initialises = !wait } = options;
  const settings = [
    ...(initialises ? [] : COPY_USUAL_DATA),
    ...USUAL_ENV.postgres.flatMap((pair) => ['-e', pair]),
    ...listening(port, 5432, !bridge && 'PGPORT'),
  ];
  await docker('run', '-d', '--name', name, NO_SECCOMP, ...settings, ...args, image, ...command);
  const database = { name, ...postgresAt(port, options) };
  if (wait) await database.ready();
  return database;
}
