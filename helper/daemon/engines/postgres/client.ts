import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Client, ClientConfig } from 'pg';
import { withConnection, type Driver } from '../connect';
import { distinct, secretsOf } from '../credentials';
import type { RunningDatabase } from '../engine';

const SSL_REQUEST = { ask: Buffer.from('0000000804d2162f', 'hex'), agreed: 'S' };

/** No such user or database, a wrong password, too few rights, or no free connection. */
const LOGIN_PROBLEM = /^(28...|3D000|42501|53300|55000)$/;
const CANNOT_CONNECT_NOW = '57P03';

/** It keeps event triggers from firing, also those of a login. Only a superuser may set it. */
export const NO_TRIGGERS = '-c session_replication_role=replica';

type Login = Pick<ClientConfig, 'user' | 'database' | 'options'> & { password: string };

/** Tries the container's own user, and then `postgres`, which peer authentication may admit. */
export async function loginsOf(database: RunningDatabase, only?: string): Promise<Login[]> {
  const secrets = await secretsOf(database);
  const users = await secrets('POSTGRESQL_USERNAME', 'POSTGRES_USER', 'PGUSER');
  const passwords = await secrets(
    ...['POSTGRESQL_PASSWORD', 'POSTGRES_PASSWORD', 'PGPASSWORD'],
    ...['POSTGRESQL_POSTGRES_PASSWORD', 'POSTGRES_POSTGRES_PASSWORD'],
  );
  // A connection to template1 gets in the way of CREATE DATABASE, so it is the last resort.
  return (only === undefined ? ['postgres', 'template1'] : [only]).flatMap((name) =>
    distinct([...users, 'postgres']).flatMap((user) =>
      (passwords.length > 0 ? passwords : ['']).map((password) => ({
        user,
        password,
        database: name,
      })),
    ),
  );
}

export const driverFor = (logins: Login[]): Driver<Login, Client> => ({
  logins,
  negotiatesTls: true,
  async open(channel, { password, ...login }, tls) {
    const pg = await import('pg');
    if (tls) await channel.startTls({}, SSL_REQUEST);
    const client = new pg.Client({
      ...login,
      // Given an empty string instead, the driver would read the helper's own .pgpass.
      password: () => password || ' ',
      stream: () => channel,
      ssl: false,
      application_name: 'rewind',
    });
    await client.on('error', () => undefined).connect();
    return client;
  },
  // The Terminate message is sent at once, and there is no need to wait for the backend's exit.
  close: (client) => Promise.race([client.end(), nextTurn()]),
  classify(error) {
    const { severity, code = '' } = error as { severity?: string; code?: string };
    if (severity === undefined) return undefined;
    return LOGIN_PROBLEM.test(code) ? 'login' : code === CANNOT_CONNECT_NOW ? 'starting' : 'failed';
  },
});

/** Gives the first value of the first row. */
export async function query(database: RunningDatabase, text: string): Promise<unknown> {
  return withConnection(database.server, driverFor(await loginsOf(database)), async (client) => {
    const { rows } = await client.query<unknown[]>({ text, rowMode: 'array' });
    return rows[0]?.[0];
  });
}
