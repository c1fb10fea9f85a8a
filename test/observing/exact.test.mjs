// A comparison never calls unequal things equal, nor equal things unequal.
import { describe, expect, test } from 'vitest';
import { hostFile } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { PASSWORD, runPostgres } from '../lab/postgres.mjs';
import { rewind, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';

useDockerHost();

const compare = async (name) => {
  const { contents, warnings } = await rewindJson('diff', name, 'seeded', '--timeout', '600');
  expect(warnings).toEqual([]);
  return contents;
};
const NOTHING = { databases: [], tables: [], schema: { before: '', after: '' } };

/** Each change is of an object of its own: [what makes it, what changes it, what the schema must then show]. */
async function expectEachShown(db, changes, run = db.query) {
  for (const sql of changes.flatMap(([create]) => create)) await run(sql);
  await rewindJson('snapshot', db.name, 'seeded');
  expect(await compare(db.name)).toMatchObject(NOTHING);
  for (const [, change] of changes) await run(change);
  const contents = await compare(db.name);
  const before = contents.schema.before.split('\n');
  const added = contents.schema.after.split('\n').filter((line) => !before.includes(line));
  const shown = added.join('\n');
  expect(contents.notCompared.join()).not.toMatch(/schema|accounts/);
  for (const [, , pattern] of changes) if (pattern) expect(shown).toMatch(pattern);
  expect(shown).not.toMatch(/SCRAM-SHA|\*[0-9A-F]{40}|\$A\$005/);
  return contents;
}

const table = (name) => `CREATE TABLE ${name} (n int)`;
const view = (name) => `CREATE VIEW ${name} AS SELECT n FROM steady WHERE n > 0`;

test.for(['postgres:15', 'postgres:18'])('%s', async (image) => {
  const db = await runPostgres(image.replace(':', ''), { image, args: [] });
  await db.query(`${table('steady')}; ${table('source')}; CREATE ROLE reader`);
  const trigger =
    'CREATE TRIGGER quiet BEFORE UPDATE ON a FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()';
  const { tables } = await expectEachShown(db, [
    [[table('a'), trigger], 'ALTER TABLE a DISABLE TRIGGER quiet', /DISABLE TRIGGER quiet/],
    [table('b'), 'ALTER TABLE b FORCE ROW LEVEL SECURITY', /FORCE ROW LEVEL/],
    [view('c'), 'ALTER VIEW c SET (security_invoker)', /security_invoker/],
    [view('d'), 'ALTER VIEW d SET (check_option = local)', /LOCAL CHECK OPTION/],
    ['CREATE TABLE e (n serial)', 'ALTER SEQUENCE e_n_seq INCREMENT 7', /INCREMENT BY 7/],
    [table('f'), 'ALTER TABLE f OWNER TO reader', /f OWNER TO reader/],
    [table('"G g"'), 'GRANT SELECT ON "G g" TO reader', /GRANT SELECT ON TABLE public."G g"/],
    [table('h'), "COMMENT ON COLUMN h.n IS 'noted'", /'noted'/],
    [table('i'), 'ALTER TABLE i SET (fillfactor = 50)', /fillfactor/],
    ['CREATE MATERIALIZED VIEW j AS SELECT 1 n', 'CREATE INDEX by_n ON j (n)', /INDEX by_n/],
    [
      'CREATE MATERIALIZED VIEW k AS TABLE source',
      'INSERT INTO source VALUES (1); REFRESH MATERIALIZED VIEW k',
    ],
    [
      'CREATE MATERIALIZED VIEW l AS TABLE steady WITH NO DATA',
      'REFRESH MATERIALIZED VIEW l',
      /REFRESH MATERIALIZED VIEW public.l/,
    ],
    [table('m'), 'CREATE RULE never AS ON DELETE TO m DO INSTEAD NOTHING', /RULE never/],
    [[], 'ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader', /DEFAULT PRIVILEGES/],
    [[], "ALTER DATABASE postgres SET work_mem = '9MB'", /work_mem/],
    [
      "CREATE ROLE clerk PASSWORD 'a'",
      "ALTER ROLE clerk PASSWORD 'b'",
      /clerk .* PASSWORD '\(hidden/,
    ],
    [['CREATE SCHEMA o', table('o.p'), table('"o.p"')], 'INSERT INTO o.p VALUES (1)'],
  ]);
  const changed = (fields) => tables.filter(fields).map((each) => each.table);
  expect(changed(({ schemaChanged }) => schemaChanged)).toEqual([
    'G g',
    'a',
    'b',
    'f',
    'h',
    'i',
    'j',
    'l',
    'm',
  ]);
  expect(changed(({ rowsChanged }) => rowsChanged !== false)).toEqual(['k', 'o.p', 'source']);
});

test.for(['mariadb:10.11', 'mysql:8.4'])('%s', async (image, { skip }) => {
  skip(lacksImage(image));
  const db = await runDatabase('mysql', image.replace(/\W/g, ''), image);
  await db.query(table('steady'));
  // Only the local root may grant.
  const run = (sql) =>
    docker('exec', db.name, 'mysql', '-uroot', `-p${PASSWORD}`, 'app', '-e', sql);
  await expectEachShown(
    db,
    [
      [
        view('a'),
        `${view('a').replace('CREATE', 'ALTER')} WITH LOCAL CHECK OPTION`,
        /LOCAL CHECK OPTION/,
      ],
      [view('b'), view('b').replace('CREATE', 'ALTER SQL SECURITY INVOKER'), /INVOKER/],
      [
        'CREATE USER reader',
        'GRANT SELECT ON app.steady TO reader',
        /GRANT SELECT ON .app.\..steady/,
      ],
      [
        "CREATE USER clerk IDENTIFIED BY 'a'",
        "ALTER USER clerk IDENTIFIED BY 'b'",
        /clerk.*'\(hidden/,
      ],
      ['CREATE ROLE staff', 'GRANT INSERT ON app.* TO staff', /GRANT INSERT .* TO .staff/],
      [table('c'), "ALTER TABLE c COMMENT 'noted'", /'noted'/],
      [
        table('d'),
        'CREATE DEFINER = reader TRIGGER late BEFORE INSERT ON d FOR EACH ROW SET @x = 1',
        /reader.*late/,
      ],
      [[], 'ALTER DATABASE app CHARACTER SET cp1250', /DATABASE.*cp1250/],
      ...(image.startsWith('mariadb')
        ? [['CREATE SEQUENCE e', 'ALTER SEQUENCE e INCREMENT 7', /increment by 7/]]
        : []),
    ],
    run,
  );
});

test('a transaction that was open during the snapshot shows, however large its table', async () => {
  const db = await runPostgres('open', { command: ['-c', 'autovacuum=off'] });
  await db.query(
    `CREATE TABLE big WITH (fillfactor = 10) AS SELECT n, repeat('x', 500) FROM generate_series(1, 8500) n`,
  );
  await db.query('VACUUM FREEZE');
  expect(await db.column("SELECT pg_table_size('big') > 64 << 20")).toEqual([true]);
  const client = await db.connect();
  await client.query('BEGIN; DELETE FROM big WHERE n = 1');
  await rewindJson('snapshot', 'open', 'seeded');
  await client.query('COMMIT').finally(() => client.end());
  expect((await compare('open')).tables).toMatchObject([{ table: 'big', rows: { deleted: 1 } }]);
});

test('what is not compared is named', async () => {
  const broken = hostFile('#!/bin/sh\nexit 127');
  const db = await runPostgres('bare', {
    args: ['-v', `${broken}:/usr/lib/postgresql/15/bin/pg_dump:ro`],
  });
  await db.query('CREATE DATABASE shut ALLOW_CONNECTIONS false');
  await db.query(table('t'));
  await rewindJson('snapshot', 'bare', 'seeded');
  await db.query('ALTER TABLE t ADD note text');
  const { stdout } = await rewind(['diff', 'bare', 'seeded']);
  expect(stdout).toMatch(/t +column note added/);
  expect(stdout).toMatch(
    /^Not compared: sequence values.*schema of "postgres" \(the image has no pg_dump\).*database "shut"/m,
  );
});

describe.each(['redis:7.0', 'valkey:9.1'])('%s', (image) => {
  test('differs only after a write, of any kind', async () => {
    const name = image.replace(/\W/g, '');
    const db = await runDatabase('redis', name, image);
    const many = Array.from({ length: 1200 }, (_, n) => `member ${n}`);
    await db.query('SADD', 'set', ...many);
    await db.query('HSET', 'hash', ...many);
    await db.query('ZADD', 'zset', ...many.flatMap((member, n) => [n, member]));
    await db.query('MSET', ...many, ...many.toReversed());
    await db.query('RPUSH', 'list', 'a', 'b');
    await db.query('XADD', 'stream', '*', 'a', 'b');
    await db.query('SET', 'brief', 'a', 'EX', 9000);
    await rewindJson('snapshot', name, 'seeded');
    expect((await rewind(['diff', name, 'seeded'])).stdout).toContain('No differences in keys.');
    for (const command of [
      ['HSET', 'hash', 'member 0', 'other'],
      ['LMOVE', 'list', 'list', 'LEFT', 'RIGHT'],
      ['EXPIRE', 'brief', 5000],
      ['XGROUP', 'CREATE', 'stream', 'readers', '0'],
    ]) {
      await db.query(...command);
      expect((await rewind(['diff', name, 'seeded'])).stdout).toMatch(/db0: keys +keys changed/);
      await rewindJson('snapshot', name, 'seeded', '--force');
    }
  });
});

test.for(['mongo:5.0', 'mongo:8.0'])('%s differs only after a write', async (image, { skip }) => {
  skip(lacksImage(image));
  const db = await runDatabase('mongodb', image.replace(/\W/g, ''), image);
  await db.query(async (app) => {
    for (const name of ['edited', 'indexed', 'steady'])
      await app.collection(name).insertOne({ _id: 1 });
    await app.createCollection('recent', { viewOn: 'steady', pipeline: [] });
  });
  await rewindJson('snapshot', db.name, 'seeded');
  expect(await compare(db.name)).toMatchObject(NOTHING);
  await db.query(async (app) => {
    await app.collection('edited').updateOne({}, { $set: { n: 1 } });
    await app.collection('indexed').createIndex({ n: 1 });
    await app.command({ createUser: 'clerk', pwd: 'a', roles: [] });
  });
  const { stdout } = await rewind(['diff', db.name, 'seeded']);
  expect(stdout).toMatch(
    /system.users +1 document more.*\n.*edited +documents changed.*\n.*indexed +definition changed/,
  );
  expect(stdout).toMatch(/^\+ +index .*"n_1"/m);
});
