// Comparing rows and schema, on forks.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CancellationTokenSource } from 'vscode-jsonrpc/node';
import { startedAt } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { rewind, rewindJson } from '../lab/product.mjs';
import { connectHelper } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { forkContainers, remains } from '../forks/support.mjs';

const type = process.env.REWIND_TEST_FILESYSTEM;
const dockerHost = useDockerHost({ type });
const byTable = ({ contents }) =>
  Object.fromEntries(contents.tables.map((each) => [each.table, each]));
const rows = (inserted, deleted, updated) => ({ inserted, deleted, updated });

describe.each([
  ['postgres', 'postgres:15'],
  ['mysql', 'mariadb:10.11'],
  ...(type
    ? []
    : [
        ['postgres', 'postgres:18'],
        ['mysql', 'mysql:8.4'],
      ]),
])('%s, from %s', (kind, image) => {
  test.skipIf(lacksImage(image))(
    'says which tables changed, how, and by how many rows',
    async () => {
      const name = image.replace(/\W/g, '');
      const db = await runDatabase(kind, name, image);
      const run = async (...statements) => {
        for (const sql of statements) await db.query(sql);
      };
      const mark = kind === 'mysql' ? '`' : '"';
      const odd = `${mark}we'ird ${mark}${mark}; --${mark}`;
      const values = Array.from({ length: 1000 }, (_, index) => `(${index + 1}, 'note')`);
      await run(
        'CREATE TABLE orders (id int PRIMARY KEY, note text)',
        `INSERT INTO orders VALUES ${values}`,
        'CREATE TABLE users (id int PRIMARY KEY, name varchar(20))',
        "INSERT INTO users VALUES (1, 'a'), (2, NULL), (3, 'c')",
        'CREATE TABLE widened (id int PRIMARY KEY)',
        'INSERT INTO widened VALUES (1)',
        'CREATE TABLE doomed (id int)',
        'INSERT INTO doomed VALUES (1), (2)',
        'CREATE TABLE rewritten (id serial PRIMARY KEY)',
        'INSERT INTO rewritten VALUES (1)',
        'CREATE TABLE indexed (id int)',
        `CREATE TABLE places (lat float4, notes ${kind === 'mysql' ? 'longtext' : 'text'})`,
        "INSERT INTO places VALUES (51.50736, 'a'), (0, 'b')",
        `CREATE TABLE ${odd} (${odd} int)`,
        `INSERT INTO ${odd} VALUES (1), (1), (2)`,
      );
      await rewindJson('snapshot', name, 'seeded');
      await run(
        'DELETE FROM orders WHERE id > 10',
        "UPDATE users SET name = '' WHERE id = 2",
        'DELETE FROM users WHERE id = 3',
        "INSERT INTO users VALUES (4, 'c')",
        'ALTER TABLE widened ADD email varchar(40)',
        'DROP TABLE doomed',
        'CREATE TABLE fresh (id int)',
        'INSERT INTO fresh VALUES (1)',
        'INSERT INTO rewritten VALUES (50)',
        'DELETE FROM rewritten WHERE id = 50',
        'CREATE INDEX by_id ON indexed (id)',
        `INSERT INTO ${odd} VALUES (1)`,
        'CREATE VIEW recent AS SELECT id FROM orders',
        'CREATE DATABASE extra',
        'UPDATE places SET lat = 51.50739 WHERE lat > 0',
        "UPDATE places SET notes = 'B' WHERE lat = 0",
        kind === 'mysql'
          ? 'CREATE EVENT nightly ON SCHEDULE EVERY 1 DAY DISABLE DO SELECT 1'
          : 'CREATE TYPE nightly AS (hour int)',
      );
      const started = await startedAt(name);
      const client = await db.writer();
      const diff = await rewindJson('diff', name, 'seeded');
      expect(diff.warnings).toEqual([]);
      expect(byTable(diff)).toEqual({
        orders: expect.objectContaining({
          rowsBefore: 1000,
          rowsAfter: 10,
          rows: rows(0, 990, 0),
          schemaChanged: false,
        }),
        users: expect.objectContaining({ change: 'changed', rows: rows(1, 1, 1) }),
        widened: expect.objectContaining({ columnsAdded: ['email'], rowsChanged: false }),
        places: expect.objectContaining({ rows: rows(2, 2, 0) }),
        doomed: expect.objectContaining({ change: 'removed', rowsBefore: 2 }),
        fresh: expect.objectContaining({ change: 'added', rowsAfter: 1 }),
        indexed: expect.objectContaining({ schemaChanged: true, rowsChanged: false }),
        [`we'ird ${mark}; --`]: expect.objectContaining({ rows: rows(1, 0, 0) }),
      });
      expect(diff.contents).toMatchObject({
        databases: [{ name: 'extra', change: 'added' }],
        unchangedTables: 2,
      });
      expect(diff.contents.schema.before).not.toMatch(/email|by_id|recent|orders/);
      expect(diff.contents.schema.after).toMatch(/by_id[^]*VIEW \S*recent[^]*email/);

      expect(diff.contents.schema.after).toMatch(/(EVENT .|TYPE public\.)nightly/);

      // The live server kept its clients. Only ext4 keeps files of a fork, for the next one.
      await client.write(1);
      await client.end();
      expect(await startedAt(name)).toBe(started);
      expect(await forkContainers()).toEqual([]);
      const owners = (await remains(dockerHost)).map(
        (id) => JSON.parse(readFileSync(`${dockerHost.store}/forks/${id}`)).kept?.owner,
      );
      expect(owners).toEqual(type === 'ext4' ? [name] : []);

      await rewindJson('snapshot', name, 'wrecked');
      const { stdout } = await rewind(['diff', name, 'seeded', 'wrecked']);
      expect(stdout).toMatch(/changed +\w+: orders +990 rows deleted \(1,000 → 10\)\n/);
      expect(stdout).toMatch(/widened +column email added\n/);
      expect(stdout).toMatch(/^\+ +.?email.? (character varying|varchar)\(40\)/m);
      expect(stdout).not.toContain('/var/lib');
      await rewindJson('delete', name, 'wrecked');
      expect(await remains(dockerHost)).toEqual([]);
    },
  );
});

if (type)
  test('without reflinks, live data that has grown large is not copied', async () => {
    await runPostgres('grown');
    await rewindJson('snapshot', 'grown', 'small');
    await docker('exec', 'grown', 'fallocate', '-l', '2G', '/var/lib/postgresql/data/ballast');
    const diff = await rewindJson('diff', 'grown', 'small');
    expect(diff.contents).toBeUndefined();
    expect(diff.warnings).toEqual([expect.stringMatching(/^Only files.*too large to copy/)]);
  });

// These do not depend on the filesystem, and run once.
if (!type)
  describe('Postgres', () => {
    test('finds no difference after upkeep, and lists files only when asked', async () => {
      const db = await runPostgres('same');
      await db.query('CREATE TABLE t AS SELECT generate_series(1, 100) n');
      await rewindJson('snapshot', 'same', 'seeded');
      await db.query('VACUUM FULL t');
      expect((await rewind(['diff', 'same', 'seeded'])).stdout).toMatch(
        /No differences in tables or schema\.\nNot compared: sequence values.*\nOn disk, \d+ files/,
      );
      expect((await rewind(['diff', 'same', 'seeded', '--files'])).stdout).toMatch(
        /\/base\/\d+\/\d+ \(t\)/,
      );
      expect((await rewindJson('diff', 'same', 'seeded', '--no-rows')).contents).toBeUndefined();
    });

    test('shows functions, types, partitions and policies, and does not call an unlogged table empty', async () => {
      const db = await runPostgres('objects');
      await db.query(`
      CREATE TYPE mood AS ENUM ('ok'); CREATE UNLOGGED TABLE cache AS SELECT 1 n; CREATE SCHEMA shop;
      CREATE TABLE shop.events (n int) PARTITION BY RANGE (n);
      CREATE TABLE shop.early PARTITION OF shop.events FOR VALUES FROM (0) TO (10)`);
      await rewindJson('snapshot', 'objects', 'seeded');
      await db.query(`
      ALTER TYPE mood ADD VALUE 'sad'; INSERT INTO shop.events VALUES (1);
      CREATE FUNCTION one() RETURNS int LANGUAGE sql AS 'SELECT 1';
      CREATE POLICY mine ON shop.events USING (n > 0); CREATE TABLE words (word text COLLATE "C")`);
      const diff = await rewindJson('diff', 'objects', 'seeded');
      expect(diff.contents.schema.after).toMatch(/FUNCTION public.one[^]*'sad'[^]*POLICY mine/);
      expect(diff.contents.schema.after).toContain('word text COLLATE pg_catalog."C"');
      expect(byTable(diff)).toMatchObject({
        'shop.early': { rows: rows(1, 0, 0) },
        cache: { change: 'unknown' },
      });
      expect(byTable(diff).cache.rowsAfter).toBeUndefined();
      expect(diff.warnings).toEqual([expect.stringMatching(/comparison .* unlogged/)]);
      expect(await db.column('SELECT n FROM cache')).toEqual([1]);
    });

    test('says what it had no time for, and can be cancelled', async () => {
      const db = await runPostgres('large', { command: ['-c', 'autovacuum=off'] });
      await db.query(`
      CREATE TABLE big AS SELECT n, repeat('x', 100) FROM generate_series(1, 600000) n`);
      await db.query('VACUUM ANALYZE');
      await rewindJson('snapshot', 'large', 'seeded');
      await db.query('DELETE FROM big WHERE n > 100000');
      const hurried = await rewindJson('diff', 'large', 'seeded', '--timeout', '0.001');
      expect(hurried.contents).toMatchObject({
        tables: [{ table: 'big', change: 'unknown', estimated: true, rowsBefore: 600000 }],
        unchangedTables: 0,
      });
      const { stdout } = await rewind(['diff', 'large', 'seeded', '--timeout', '600']);
      expect(stdout).toMatch(/big +500,000 rows fewer \(600,000 → 100,000\)/);

      const helper = await connectHelper();
      const cancellation = new CancellationTokenSource();
      const params = { container: 'large', name: 'seeded', contents: true };
      const answer = helper.connection
        .sendRequest('rewind/diff', params, cancellation.token)
        .catch((error) => error.data.code);
      await expect.poll(forkContainers, { interval: 5 }).not.toEqual([]);
      cancellation.cancel();
      expect(await answer.finally(helper.close)).toBe('cancelled');
      expect(await remains(dockerHost)).toEqual([]);
    });

    test('reads a large table whose rows have changed though its files seem not to have', async () => {
      const db = await runPostgres('moved', { command: ['-c', 'autovacuum=off'] });
      await docker('exec', '-u', 'postgres', 'moved', 'mkdir', '/var/lib/postgresql/data/space');
      await db.query("CREATE TABLESPACE space LOCATION '/var/lib/postgresql/data/space'");
      // A row to a page makes them large and quick to write.
      const large = (
        name,
        value,
        place = '',
      ) => `CREATE TABLE ${name} WITH (fillfactor = 10) ${place}
        AS SELECT n, repeat('${value}', 500) note FROM generate_series(1, 8500) n;`;
      await db.query(
        large('blue', 'b') +
          large('green', 'g') +
          large('redone', 'r') +
          large('afar', 'a', 'TABLESPACE space'),
      );
      await db.query('VACUUM FREEZE');
      expect(await db.column("SELECT pg_table_size('blue') > 64 << 20")).toEqual([true]);
      await rewindJson('snapshot', 'moved', 'seeded');
      await db.query(`
        ALTER TABLE blue RENAME TO old; ALTER TABLE green RENAME TO blue; ALTER TABLE old RENAME TO green;
        ALTER TABLE redone DROP note, ADD note text; DELETE FROM afar WHERE n = 1`);
      const replaced = { rows: rows(8500, 8500, 0) };
      expect(
        byTable(await rewindJson('diff', 'moved', 'seeded', '--timeout', '600')),
      ).toMatchObject({
        ...{ blue: replaced, green: replaced, redone: replaced },
        afar: { rows: rows(0, 1, 0) },
      });
    });

    test('compares a stopped database, and falls back to files once its container is gone', async () => {
      const db = await runPostgres('gone');
      await db.query('CREATE TABLE t (n int)');
      await rewindJson('snapshot', 'gone', 'first');
      await db.query('INSERT INTO t VALUES (1)');
      await rewindJson('snapshot', 'gone', 'second');
      await docker('stop', 'gone');
      expect(byTable(await rewindJson('diff', 'gone', 'first')).t.rows).toEqual(rows(1, 0, 0));
      await docker('rm', 'gone');
      const diff = await rewindJson('diff', 'gone', 'first', 'second');
      expect(diff.contents).toBeUndefined();
      expect(diff.tables).toContainEqual(expect.objectContaining({ table: 't' }));
      expect(diff.warnings).toEqual([
        expect.stringMatching(/^Only files were compared.*which is gone/),
      ]);
    });
  });
