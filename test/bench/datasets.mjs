// Real Postgres data directories, made once and kept in the cache.
import { existsSync, renameSync, rmSync } from 'node:fs';
import { docker } from '../lab/daemon.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { run } from '../../scripts/shell.mjs';
import { CACHE } from '../lab/cache.mjs';

export const pgbench = (name, ...args) =>
  docker('exec', name, 'pgbench', '-U', 'postgres', ...args, 'app');
const accounts = (scale) => (db) => pgbench(db.name, '-i', '-I', 'dtGvp', '-s', String(scale));

async function manyTables(db) {
  // With a key and a text column, each table is five files.
  for (let from = 0; from < 5000; from += 250) {
    const tables = Array.from({ length: 250 }, (_, index) => `t${from + index}`);
    await db.query(
      tables
        .map(
          (t) =>
            `CREATE TABLE ${t} (id serial PRIMARY KEY, v text); INSERT INTO ${t} (v) VALUES ('x')`,
        )
        .join(';'),
    );
  }
}

async function sixtyTables(db) {
  for (let table = 0; table < 60; table++) {
    await db.query(`CREATE TABLE t${table} (id serial PRIMARY KEY, v text);
      INSERT INTO t${table} (v) SELECT md5(n::text) FROM generate_series(1, 2500) n`);
  }
}

/** The server's arguments while it is filled. */
export const LOADING = [
  'fsync=off',
  'wal_level=minimal',
  'max_wal_senders=0',
  'max_wal_size=96MB',
].flatMap((each) => ['-c', each]);

export const DATASETS = {
  '25mb': { title: '25 MB', fill: sixtyTables, gigabytes: 0.1 },
  '1gb': { title: '1 GB', fill: accounts(64), gigabytes: 1.2 },
  files: { title: '26,000 files', fill: manyTables, gigabytes: 0.4 },
  updated: { title: '1 GB after random updates', from: '1gb', gigabytes: 1.5 },
  '10gb': { title: '10 GB', fill: accounts(660), gigabytes: 10.5 },
};

export async function fill(db, key) {
  await DATASETS[key].fill(db);
  await db.query("CREATE TABLE marker AS SELECT 'saved' AS state");
  await db.query('VACUUM (FREEZE) marker');
}

async function seedOf(key) {
  const path = `${CACHE}/bench-${key}-1`;
  if (existsSync(path)) return path;
  console.log(`Making the ${DATASETS[key].title} database (once)`);
  rmSync(`${path}.new`, { recursive: true, force: true });
  const db = await runPostgres('seed', {
    database: 'app',
    args: ['-v', `${path}.new:/var/lib/postgresql/data`, '-e', 'POSTGRES_DB=app'],
    command: LOADING,
  });
  await fill(db, key);
  await docker('stop', '-t', '300', 'seed');
  await docker('rm', 'seed');
  renameSync(`${path}.new`, path);
  return path;
}

/** Puts the data set in a new volume, and gives the volume's directory. */
export async function loadVolume(dockerHost, key, volume) {
  const seed = await seedOf(DATASETS[key].from ?? key);
  await docker('volume', 'create', volume);
  const live = `${dockerHost.dataRoot}/volumes/${volume}/_data`;
  await run('cp', ['-a', `${seed}/.`, live]);
  await run('sync', ['--file-system', live]);
  return live;
}
