import { existsSync, readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { docker } from '../lab/daemon.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';

export const api = createRequire(import.meta.url)('db-rewind');

/** Through the API. It is closed when the test ends. */
export async function leaseFork(...args) {
  const fork = await api.fork(...args);
  onTestFinished(() => fork.close());
  return fork;
}

/** Through the command. It is deleted when the test ends. */
export async function createFork(...args) {
  const fork = await rewindJson('fork', 'create', ...args);
  onTestFinished(() => rewindJson('fork', 'delete', fork.id).catch(() => {}));
  return fork;
}

/** The first column of the last result. One try, on a new connection, from nothing but a URL. */
export async function column(connectionString, sql) {
  const client = new pg.Client({ connectionString }).on('error', () => {});
  await client.connect();
  const results = await client.query(sql).finally(() => client.end());
  return [results]
    .flat()
    .at(-1)
    .rows.map((row) => Object.values(row)[0]);
}

/** A Postgres with a snapshot "seeded", in which the table t holds 1. Its live data holds 0. */
export async function seededPostgres(name, options) {
  const db = await runPostgres(name, options);
  await db.query('CREATE TABLE t (n int); INSERT INTO t VALUES (1)');
  await rewindJson('snapshot', name, 'seeded');
  await db.query('UPDATE t SET n = 0');
  return db;
}

export const forkContainers = async () =>
  (await docker('ps', '-a', '-f', 'label=rewind.internal=fork', '--format', '{{.Names}}'))
    .split('\n')
    .filter(Boolean);

/** All that forks have in Docker and on disk. It starts no helper. */
export async function remains({ store }) {
  const listed = (path) => (existsSync(path) ? readdirSync(path) : []);
  return [...(await forkContainers()), ...listed(`${store}/forks`)];
}

/** A user's script. It runs the files in migrations/, and adds a byte to the file "runs". */
export const MIGRATE = `
  import * as fs from 'node:fs';
  import pg from 'pg';
  const client = new pg.Client(process.env.DATABASE_URL);
  await client.connect();
  fs.appendFileSync('runs', '.');
  for (const name of fs.readdirSync('migrations'))
    await client.query(fs.readFileSync('migrations/' + name, 'utf8'));
  await client.end();`;
