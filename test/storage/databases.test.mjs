// Table names in a diff, and archives that real servers then open.
import { beforeAll, describe, expect, test } from 'vitest';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { sh } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { createFiles, snapshot, treeOf } from './support.mjs';

const dockerHost = useDockerHost({ type: 'xfs' }, { keepContainers: true });
const tablesIn = ({ tables }, database) =>
  Object.fromEntries(
    tables
      .filter((each) => each.database === database && each.table)
      .map(({ table, change }) => [table, change]),
  );

describe('Postgres', () => {
  const servers = {};
  const saved = {};
  let folder;
  beforeAll(async () => {
    folder = scratchFolder('postgres');
    const start = async (name, options) => (servers[name] = await runPostgres(name, options));
    await Promise.all([
      start('pg15'),
      start('other'),
      start('pg18', { image: 'postgres:18', args: ['-v', 'pg18:/var/lib/postgresql'] }),
    ]);
    for (const name of ['pg15', 'pg18']) {
      await servers[name].query(`
        CREATE TABLE orders (id int PRIMARY KEY, note text); INSERT INTO orders VALUES (1, 'a');
        CREATE TABLE steady (id int PRIMARY KEY); CREATE TABLE doomed (id int PRIMARY KEY);
        CREATE TABLE emptied AS SELECT 1; CREATE TABLE indexed (id int);
        CREATE SCHEMA shop; CREATE TABLE shop."Städte" (id int)`);
      saved[name] = await snapshot(name, 'base');
    }
  });

  test.each(['pg15', 'pg18'])('a diff of %s names its tables', async (name) => {
    const { query } = servers[name];
    await query(`
      INSERT INTO orders SELECT 2, string_agg(md5(n::text), '') FROM generate_series(1, 9999) n;
      DROP TABLE doomed; TRUNCATE emptied; CREATE INDEX ON indexed (id);
      INSERT INTO shop."Städte" VALUES (1); CREATE TABLE typo (id int)`);
    await query('ALTER TABLE typo RENAME TO fresh');
    await query('VACUUM FULL pg_class');
    await query('CREATE DATABASE extra');
    const diff = await rewindJson('diff', name, 'base', '--no-rows');
    expect(tablesIn(diff, 'postgres')).toEqual({
      orders: 'changed',
      doomed: 'removed',
      emptied: 'changed',
      indexed: 'changed',
      'shop.Städte': 'changed',
      fresh: 'added',
    });
    // The long value is in the table's TOAST file.
    expect(diff.tables.find(({ table }) => table === 'orders').bytesChanged).toBeGreaterThan(3e5);
    const { stdout } = await rewind(['diff', name, 'base', '--no-rows']);
    expect(stdout).toMatch(/changed .* postgres: orders\n/);
    expect(stdout).toMatch(/added .* extra: \(database\)\n/);
  });

  test('an export opens in another container, but not under another version', async () => {
    await rewindJson('export', 'pg15', 'base', `${folder}/15`);
    await rewindJson('import', 'other', `${folder}/15`);
    await rewindJson('restore', 'other', 'base');
    expect(await servers.other.column('SELECT note FROM orders')).toEqual(['a']);
    expect(await rewindError('import', 'pg18', `${folder}/15`, 'old')).toMatchObject({
      code: 'incompatible',
      message: expect.stringMatching(/PostgreSQL 15.*PostgreSQL 18/),
    });
  });

  test.each([
    ['other', 'pg15', 'cd "$1"; tar -cf "$2" *'],
    ['other', 'pg15', 'tar -czf "$2" -C "$1" --transform "s,^\\.,var/lib/postgresql/data,S" .'],
    ['pg18', 'pg18', 'tar -cf "$2" -C "$1" .'],
    ['pg18', 'pg18', 'tar -cf "$2" -C "$1/18" docker'],
  ])('%s opens a plain tar of %s: %s', async (name, from, script) => {
    await sh(script, treeOf(dockerHost, saved[from]), `${folder}/plain`);
    await servers[name].query('DROP TABLE IF EXISTS orders');
    await rewindJson('import', name, `${folder}/plain`, '--force');
    await rewindJson('restore', name, 'plain');
    expect(await servers[name].column('SELECT note FROM orders')).toEqual(['a']);
  });

  test('a plain tar of another version, or of something else, is refused', async () => {
    await sh('tar -cf "$2" -C "$1" .', treeOf(dockerHost, saved.pg18), `${folder}/18`);
    expect((await rewindError('import', 'pg15', `${folder}/18`)).code).toBe('incompatible');
    await sh('cd "$1"; echo "SELECT 1" >dump.sql; tar -cf sql dump.sql', folder);
    expect((await rewindError('import', 'pg15', `${folder}/sql`)).message).toContain(
      'holds no PostgreSQL data directory',
    );
    await docker('pause', 'other');
    expect((await rewindJson('diff', 'other', 'base')).from.name).toBe('base');
    await docker('unpause', 'other');
  });
});

test('a plain tar goes to the mount that is named', async () => {
  const live = await createFiles(dockerHost, 'two', '-v', '/more');
  const file = `${scratchFolder('two')}/x.tar`;
  await sh('echo 1 >"$1/f"; tar -cf "$2" -C "$1" .', live, file);
  expect((await rewindError('import', 'two', file)).hint).toContain('--mount: /data, /more');
  const { snapshot: imported } = await rewindJson('import', 'two', file, '--mount', '/more');
  expect(imported).toMatchObject({ name: 'x', mounts: ['/more'], files: 1 });
});

test('MariaDB: a diff names its tables, and both kinds of archive open', async () => {
  const db = await runDatabase('mysql', 'maria', 'mariadb:10.11');
  for (const table of ['orders', 'doomed', 'steady'])
    await db.query(`CREATE TABLE ${table} (n int)`);
  await db.query('INSERT INTO log VALUES (7)');
  const saved = await snapshot('maria', 'base', '--mode', 'stop');
  await db.query('INSERT INTO orders VALUES (1)');
  await db.query('DROP TABLE doomed');
  await db.query('CREATE TABLE `new-one` (n int) PARTITION BY HASH (n) PARTITIONS 2');
  await snapshot('maria', 'next', '--mode', 'stop');
  expect(tablesIn(await rewindJson('diff', 'maria', 'base', 'next'), 'app')).toEqual({
    orders: 'changed',
    doomed: 'removed',
    'new-one': 'added',
  });

  const folder = scratchFolder('maria');
  await rewindJson('export', 'maria', 'base', `${folder}/own`);
  await sh('tar -cf "$2" -C "$1" .', treeOf(dockerHost, saved), `${folder}/plain`);
  for (const name of ['own', 'plain']) {
    await db.wreck();
    const imported = (await rewindJson('import', 'maria', `${folder}/${name}`, name)).snapshot;
    expect(imported.engineVersion).toMatch(/^MariaDB 10\.11/);
    await rewindJson('restore', 'maria', name);
    expect(await db.numbers()).toEqual([7]);
  }
});
