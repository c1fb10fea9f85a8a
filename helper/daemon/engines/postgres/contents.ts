import type { Client } from 'pg';
import { withConnection } from '../connect';
import { SQL_NOUNS, type Contents } from '../contents';
import { driverFor, loginsOf } from './client';
import { dumpGlobals } from './dump';
import { describe } from './schema';

/** Equal values must read alike on both sides, and no policy or default limit may hide any. */
const SETTINGS = `SET search_path = public; SET row_security = off; SET statement_timeout = '30s';
  SET timezone = 'UTC'; SET datestyle = ISO; SET intervalstyle = postgres;
  SET extra_float_digits = 3; SET bytea_output = hex; SET jit = off`;

async function textOf(client: Client, text: string): Promise<string[][]> {
  const types = { getTypeParser: () => String };
  return (await client.query<string[]>({ text, rowMode: 'array', types })).rows;
}

export const contents: Contents = {
  nouns: SQL_NOUNS,
  notCompared: ['sequence values', 'large objects', 'server settings'],
  describeServer: dumpGlobals,

  databases: async (running) =>
    withConnection(running.server, driverFor(await loginsOf(running)), async (client) =>
      (await textOf(client, "SELECT datname FROM pg_database WHERE datname <> 'template0'")).flat(),
    ),

  read: async (running, database, work) =>
    withConnection(running.server, driverFor(await loginsOf(running, database)), async (client) => {
      await client.query(SETTINGS);
      return work({
        describe: () => describe(running, database, (sql) => textOf(client, sql)),
        async select(rest, limitMs) {
          await client.query(`SET statement_timeout = ${Math.ceil(limitMs)}`);
          return textOf(client, `SELECT ${rest}`).catch((error: unknown) => {
            if ((error as { severity?: string }).severity === undefined) throw error;
            return undefined;
          });
        },
      });
    }),

  hashOf: (columns) => `(hashtextextended(ROW(${columns.join()})::text, 0) & ${2 ** 52 - 1})`,
};
