// Whichever way a reset takes, a Postgres fork is afterwards what a new one would be.
import fc from 'fast-check';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { docker } from '../lab/daemon.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { until } from '../../scripts/shell.mjs';
import { column, createFork, leaseFork, seededPostgres } from './support.mjs';

const type = process.env.REWIND_TEST_FILESYSTEM;
useDockerHost({ type });

const seed = Number(process.env.REWIND_TEST_SEED ?? 31);
const scale = Number(process.env.REWIND_TEST_COMBINATIONS ?? 1);
const FILES = expect.stringMatching(/^(reload|spare)$/);
const KILL_OTHERS = `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
  WHERE pid <> pg_backend_pid() AND backend_type = 'client backend'`;

const SCHEMA = `
  CREATE TABLE users (id serial PRIMARY KEY, name text, tags text[], bio text);
  CREATE INDEX ON users USING gin (tags);
  CREATE INDEX ON users USING hash (name);
  CREATE TABLE orders (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    owner int REFERENCES users ON DELETE CASCADE, total numeric, twice numeric GENERATED ALWAYS AS (total * 2) STORED);
  CREATE INDEX ON orders (total);
  CREATE TABLE "audit ""log" (n bigserial, what text);
  CREATE TABLE events (day int, what text) PARTITION BY RANGE (day);
  CREATE TABLE early PARTITION OF events FOR VALUES FROM (0) TO (50);
  CREATE TABLE late PARTITION OF events DEFAULT;
  CREATE TABLE empty (n int UNIQUE);
  CREATE SEQUENCE tickets;
  CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS
    $$BEGIN INSERT INTO "audit ""log" (what) VALUES (TG_OP); RETURN NULL; END$$;
  CREATE TRIGGER audit AFTER INSERT OR DELETE ON orders FOR EACH ROW EXECUTE FUNCTION audit();
  CREATE FUNCTION happen(n int) RETURNS int LANGUAGE sql AS $$INSERT INTO events VALUES (n, 'late') RETURNING day$$;
  INSERT INTO users (name, tags, bio) SELECT md5(n::text), ARRAY['t' || n % 7], repeat('b', n) FROM generate_series(1, 300) n;
  INSERT INTO orders (owner, total) SELECT 1 + n % 100, n * 37 % 101 FROM generate_series(1, 400) n;
  INSERT INTO events SELECT n, 'seed' FROM generate_series(1, 99) n;
  CREATE MATERIALIZED VIEW totals AS SELECT owner, sum(total) FROM orders GROUP BY 1;
  SELECT lo_from_bytea(4242, 'blob');
  DELETE FROM users WHERE id % 5 = 0;
  UPDATE orders SET total = total + 1 WHERE id % 3 = 0`;

const LONG = `(SELECT string_agg(md5(n::text), '') FROM generate_series(1, 400) n)`;
const READS = [
  (n) => `SELECT * FROM users WHERE id > ${n}`,
  () => 'SELECT count(*) FROM orders JOIN users ON users.id = owner',
  (n) => `SELECT * FROM users WHERE id = ${n} FOR UPDATE`,
];
const ROWS = [
  (n) => `INSERT INTO users (name, tags) SELECT n, '{new}' FROM generate_series(1, ${n * 20}) n`,
  (n) => `INSERT INTO empty SELECT generate_series(1, ${n * 30})`,
  (n) => `UPDATE users SET bio = ${LONG} WHERE id = ${n}`,
  (n) => `UPDATE orders SET total = ${n} WHERE id % 4 = ${n % 4}`,
  // The scan marks the index's entries as dead.
  (n) => `DELETE FROM users WHERE id < ${n}; COMMIT; SELECT * FROM orders WHERE id = ${n}`,
  () => 'DELETE FROM orders',
  (n) => `INSERT INTO orders (owner, total) VALUES (${n}, 1)`,
  (n) => `SELECT happen(${n})`,
  (n) => `UPDATE events SET day = day + ${n}`,
  () => `SELECT nextval('tickets')`,
  (n) => `SELECT setval('users_id_seq', ${1000 + n})`,
  () => `BEGIN; INSERT INTO users (name) VALUES ('never'); ROLLBACK`,
  (n) => `SET LOCAL synchronous_commit = off; DELETE FROM events WHERE day = ${n}`,
];
const OTHER = [
  (n) => `CREATE TABLE made${n} AS TABLE users`,
  () => 'ALTER TABLE users ADD extra int DEFAULT 1',
  () => 'BEGIN; DROP TABLE orders CASCADE; ROLLBACK',
  () => 'TRUNCATE orders',
  () => 'ALTER SEQUENCE tickets RESTART 50',
  () => 'REFRESH MATERIALIZED VIEW totals',
  (n) => `CREATE ROLE role${n}`,
  () => 'GRANT SELECT ON users TO PUBLIC',
  () => `SELECT lo_put(4242, 0, 'changed')`,
  () => 'CREATE TEMPORARY TABLE scratch (n int)',
  () => 'VACUUM users',
  () => 'ANALYZE',
  () => `ALTER SYSTEM SET work_mem = '7MB'`,
  () => 'CHECKPOINT',
];
/** Each is left behind in a second session. */
const UNFINISHED = [
  () => 'BEGIN; DELETE FROM events',
  () => 'SELECT pg_advisory_lock(1)',
  () => 'DECLARE held CURSOR WITH HOLD FOR TABLE users',
];

const steps = (kinds, maxLength, minLength = 0) =>
  fc.array(
    fc.tuple(fc.constantFrom(...kinds), fc.integer({ min: 1, max: 99 })).map(([sql, n]) => sql(n)),
    { minLength, maxLength },
  );
const WORK = fc.oneof(
  { weight: 1, arbitrary: fc.record({ sql: steps(READS, 3), way: fc.constant('none') }) },
  { weight: 5, arbitrary: fc.record({ sql: steps([...ROWS, ...READS], 6, 1) }) },
  { weight: 2, arbitrary: fc.record({ sql: steps(ROWS, 3), left: steps(UNFINISHED, 1, 1) }) },
  { weight: 4, arbitrary: fc.record({ sql: steps([...ROWS, ...OTHER], 4, 1) }) },
);

const TABLES = ['users', 'orders', '"audit ""log"', 'events', 'empty', 'totals'];
const OBSERVATIONS = [
  ...TABLES.map((table) => `SELECT ctid, * FROM ${table}`),
  'SELECT id FROM orders WHERE total BETWEEN 5 AND 9',
  'SELECT n FROM empty WHERE n < 5',
  `SELECT id FROM users WHERE tags @> '{t3}' OR name = '7'`,
  'SELECT name, total FROM users JOIN orders ON users.id = owner',
  'EXPLAIN SELECT * FROM users JOIN orders ON users.id = owner WHERE total = 3',
  'SELECT table_schema, table_name FROM information_schema.tables',
  `SELECT ctid, oid, relfilenode, relpages, reltuples FROM pg_class WHERE oid >= 16384`,
  'SELECT count(*) FROM pg_attribute',
  `SELECT name FROM pg_file_settings`,
  `SELECT objid FROM pg_locks WHERE locktype = 'advisory'`,
];
/** What the next test writes must land where it would in a new fork, with the same ids. */
const NEXT_TEST = [...ROWS.slice(0, 4), ROWS[6], ROWS[7], ROWS[9]].map((sql) => sql(21)).join(';');

async function connect({ url }) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

const valueOf = async (client, sql) => Object.values((await client.query(sql)).rows[0])[0];
const pidOf = (client) => valueOf(client, 'SELECT pg_backend_pid()');

async function observe(client) {
  const results = await client.query(OBSERVATIONS.join(';'));
  return results.map(({ rows }) => rows);
}

/** Newer versions put a random key in it. */
const dump = async (container) =>
  (await docker('exec', container, 'pg_dumpall', '-h', 'localhost', '-U', 'postgres')).replace(
    /^\\\w*restrict .*/gm,
    '',
  );

describe.each(type ? [15] : [14, 15, 16, 17, 18])('Postgres %d', (major) => {
  const image = `postgres:${major}`;
  test.skipIf(lacksImage(image))(
    'is like a new fork after any work and a reset',
    async () => {
      const name = `random${major}`;
      const parent = await runPostgres(name, {
        image,
        args: [],
        command: ['-c', 'autovacuum=off'],
      });
      await parent.query(SCHEMA);
      // Leaves holes, which later rows fill.
      await parent.query('VACUUM ANALYZE users, "audit ""log"');
      await rewindJson('snapshot', name, 'seeded');

      const fresh = await leaseFork(name, 'seeded');
      const witness = await connect(fresh);
      const expected = { dump: await dump(fresh.container), rows: await observe(witness) };
      await witness.query(NEXT_TEST);
      const expectedNext = await observe(witness);
      await fresh.close();

      const fork = await leaseFork(name, 'seeded');
      const [client, second] = [await connect(fork), await connect(fork)];
      const ways = new Set();
      const rounds = fc.sample(WORK, { seed: seed + major, numRuns: 24 * scale });
      for (const { sql, left = [], way } of rounds) {
        const story = [...sql, ...left].join('\n');
        // Some fail, as on a duplicate key, and so are rolled back.
        for (const each of sql) await client.query(each).catch(() => client.query('ROLLBACK'));
        for (const each of left) await second.query(each);
        const pid = await pidOf(client);
        const { strategy, container, interrupted, reason } = await fork.reset();
        ways.add(strategy === 'spare' ? 'reload' : strategy);
        if (way) expect(strategy, story).toBe(way);
        if (sql.every((each) => !OTHER.some((other) => other(1).slice(0, 9) === each.slice(0, 9))))
          expect([reason, interrupted], story).toEqual([undefined, left.length > 0]);
        if (!interrupted) expect(await pidOf(client), story).toBe(pid);
        await second.query('ROLLBACK');
        expect((await second.query('TABLE pg_cursors')).rows, story).toEqual([]);
        expect({ rows: await observe(client), dump: await dump(container) }, story).toEqual(
          expected,
        );
        await client.query(NEXT_TEST);
        expect(await observe(client), story).toEqual(expectedNext);
        expect((await fork.reset()).strategy).toBe('rows');
      }
      expect([...ways].sort()).toEqual(['none', 'reload', 'rows']);
    },
    600_000,
  );
});

/** Its table t holds 1. */
async function forkWith(name, sql, options) {
  const parent = await seededPostgres(name, options);
  await parent.query('UPDATE t SET n = 1');
  for (const each of [sql].flat()) await parent.query(each);
  await rewindJson('snapshot', name, 'ready');
  return leaseFork(name, 'ready');
}

test('a connection that goes through no relay keeps its session', async () => {
  await seededPostgres('direct');
  const fork = await createFork('direct', 'seeded');
  const client = await connect(fork);
  const pid = await pidOf(client);
  await client.query('UPDATE t SET n = 2');
  expect(await rewindJson('fork', 'reset', fork.name)).toMatchObject({ strategy: 'rows' });
  expect([await valueOf(client, 'TABLE t'), await pidOf(client)]).toEqual([1, pid]);
});

test('writes to several databases are taken back, also those that came from inside the container', async () => {
  const fork = await forkWith('several', 'CREATE DATABASE "other db" TEMPLATE postgres');
  const other = fork.url.replace('/postgres?', '/other%20db?');
  await column(other, 'INSERT INTO t VALUES (2)');
  await docker('exec', fork.container, 'psql', '-U', 'postgres', '-c', 'DELETE FROM t');
  expect((await fork.reset()).strategy).toBe('rows');
  expect([await column(other, 'TABLE t'), await column(fork.url, 'TABLE t')]).toEqual([[1], [1]]);
  // Rewind has just been connected to it.
  await column(fork.url, 'DROP DATABASE "other db"');
  expect((await fork.reset()).strategy).toEqual(FILES);
  expect(await column(other, 'TABLE t')).toEqual([1]);
});

test('unlogged tables and their sequences go back, though the log does not name them', async () => {
  const fork = await forkWith(
    'unlogged',
    'CREATE UNLOGGED TABLE u (id serial PRIMARY KEY); INSERT INTO u DEFAULT VALUES',
  );
  for (let round = 0; round < 2; round++) {
    expect(await column(fork.url, 'INSERT INTO u DEFAULT VALUES; TABLE u')).toEqual([1, 2]);
    expect((await fork.reset()).strategy).toBe('rows');
  }
});

test('a session does not keep the values that it has cached of a sequence', async () => {
  const fork = await forkWith('cached', 'CREATE SEQUENCE s CACHE 20');
  const client = await connect(fork);
  for (let round = 0; round < 3; round++) {
    expect(await valueOf(client, `SELECT nextval('s')`)).toBe('1');
    expect(await fork.reset()).toMatchObject({ strategy: 'rows', interrupted: true });
  }
});

test('a query that is still running fails, and what it goes on to write is lost', async () => {
  const fork = await forkWith('running', []);
  const client = await connect(fork);
  const late = client.query('UPDATE t SET n = 2; SELECT pg_sleep(60)').catch(({ code }) => code);
  const sleeping = `SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'`;
  await until('the query', async () => (await column(fork.url, sleeping)).length > 0);
  expect((await fork.reset()).strategy).toBe('rows');
  expect([await late, await column(fork.url, sleeping)]).toEqual(['57014', []]);
  expect(await valueOf(client, 'UPDATE t SET n = n RETURNING n')).toBe(1);
});

test('clients that never stop writing lose no write of theirs to the wrong side of a reset', async () => {
  const fork = await forkWith('racing', [
    'CREATE TABLE a (n serial PRIMARY KEY); CREATE TABLE b (n int UNIQUE)',
    'CREATE EXTENSION amcheck',
  ]);
  let isRacing = true;
  const BOTH = 'WITH made AS (INSERT INTO a DEFAULT VALUES RETURNING n) INSERT INTO b TABLE made';
  const failures = new Set();
  const race = async (client, pause) => {
    while (isRacing) {
      await client.query(BOTH).catch(({ code }) => failures.add(code));
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  };
  const racers = [race(await connect(fork), 3), race(await connect(fork), 11)];
  const UNEVEN = `SELECT bt_index_check('a_pkey', true), bt_index_check('b_n_key', true);
    SELECT n FROM a FULL JOIN b USING (n) WHERE a.n IS NULL OR b.n IS NULL`;
  for (let round = 0; round < 60; round++) {
    await fork.reset();
    expect(await column(fork.url, UNEVEN)).toEqual([]);
  }
  isRacing = false;
  await Promise.all(racers);
  await fork.reset();
  expect(
    await column(fork.url, `TABLE a UNION TABLE b UNION SELECT nextval('a_n_seq')::int`),
  ).toEqual([1]);
  expect([...failures].filter((code) => code !== '57014')).toEqual([]);
});

test('a mark is gone back to by its rows, and so is the snapshot behind it', async () => {
  const fork = await forkWith('marked', 'CREATE TABLE u (n int)');
  const BOTH = 'TABLE t UNION ALL TABLE u';
  const reset = async (keep) => (await ask('resetFork', { fork: fork.id, keep })).strategy;
  const mark = async () => (await ask('markFork', { fork: fork.id })).marked;
  await column(fork.url, BOTH);
  expect(await mark()).toBe(false);
  await column(fork.url, 'INSERT INTO u VALUES (2)');
  expect(await mark()).toBe(true);
  await column(fork.url, 'DELETE FROM u; DELETE FROM t');
  expect([await reset(1), await column(fork.url, BOTH)]).toEqual(['rows', [1, 2]]);
  expect([await reset(0), await column(fork.url, BOTH)]).toEqual(['rows', [1]]);

  await column(fork.url, 'ALTER TABLE u ADD extra int; INSERT INTO u VALUES (3, 3)');
  await mark();
  await column(fork.url, 'DELETE FROM u');
  expect([await reset(1), await column(fork.url, 'TABLE u')]).toEqual(['rows', [3]]);
  expect([await reset(0), await column(fork.url, BOTH)]).toEqual([FILES, [1]]);
});

test('a transaction that is open at a mark is not part of it, though it commits later', async () => {
  const fork = await forkWith('straddling', []);
  const client = await connect(fork);
  await client.query('BEGIN; INSERT INTO t VALUES (2)');
  await ask('markFork', { fork: fork.id });
  await client.query('COMMIT');
  await fork.reset();
  expect(await column(fork.url, 'TABLE t')).toEqual([1]);
});

test('a fork that has been reset by its rows can be saved, and survives a crash', async () => {
  const fork = await forkWith('saving', []);
  await column(fork.url, 'DELETE FROM t');
  expect((await fork.reset()).strategy).toBe('rows');
  await column(fork.url, 'INSERT INTO t VALUES (2)');
  await fork.save('kept');
  expect(await column((await leaseFork('saving', 'kept')).url, 'TABLE t')).toEqual([1, 2]);
  expect((await fork.reset()).strategy).toBe('rows');
  await column(fork.url, `COPY (SELECT) TO PROGRAM 'kill -9 $PPID'`).catch(() => {});
  expect(await until('its recovery', () => column(fork.url, 'TABLE t'))).toEqual([1]);
});

test.each([
  ['a replication slot', [], `SELECT pg_create_physical_replication_slot('s')`],
  ['a prepared transaction', [], `BEGIN; DELETE FROM t; PREPARE TRANSACTION 'p'`],
  ['files beside them', [], `COPY t TO '/var/lib/postgresql/data/t.csv'`],
  ['too much was written', [], 'INSERT INTO t SELECT generate_series(1, 600000)'],
  [
    'an event trigger that always fires',
    `CREATE FUNCTION f() RETURNS event_trigger LANGUAGE plpgsql AS $$BEGIN DELETE FROM public.t; END$$;
      CREATE EVENT TRIGGER e ON sql_drop EXECUTE FUNCTION f(); ALTER EVENT TRIGGER e ENABLE ALWAYS`,
    'DELETE FROM t',
  ],
])('the files are reset, with the reason, for %s', async (reason, setUp, work) => {
  const command = ['-c', 'max_prepared_transactions=2'];
  const fork = await forkWith(reason.replaceAll(' ', '-'), setUp, { command });
  await column(fork.url, work);
  expect(await fork.reset()).toMatchObject({
    strategy: FILES,
    reason: expect.stringContaining(reason),
  });
  expect(await column(fork.url, 'TABLE t')).toEqual([1]);
});

test('a database’s own settings, and an ordinary event trigger, do not get in the way', async () => {
  const fork = await forkWith('settings', [
    `CREATE FUNCTION f() RETURNS event_trigger LANGUAGE plpgsql AS $$BEGIN RAISE 'no'; END$$;
      CREATE EVENT TRIGGER e ON sql_drop EXECUTE FUNCTION f()`,
    `ALTER DATABASE postgres SET default_transaction_read_only = on;
      ALTER DATABASE postgres SET synchronous_commit = off`,
  ]);
  for (let round = 0; round < 2; round++) {
    await column(fork.url, `BEGIN READ WRITE; DELETE FROM t; COMMIT; ${KILL_OTHERS}`);
    expect(await fork.reset()).toMatchObject({ strategy: 'rows' });
    expect(await column(fork.url, 'TABLE t')).toEqual([1]);
  }
});

test('a login trigger does not fire for the logins that a reset makes', async () => {
  const fork = await forkWith(
    'logins',
    [
      'CREATE DATABASE app',
      `CREATE FUNCTION f() RETURNS event_trigger LANGUAGE plpgsql AS $$BEGIN UPDATE t SET n = n + 1; END$$;
        CREATE EVENT TRIGGER e ON login EXECUTE FUNCTION f()`,
    ],
    { image: 'postgres:18', args: [] },
  );
  const afterFiles = async () => {
    await column(fork.url, 'DROP TABLE t');
    await helperIdle();
    const { strategy } = await fork.reset();
    return [strategy, await column(fork.url, 'TABLE t')];
  };
  const [, expected] = await afterFiles();
  for (const strategy of ['reload', 'spare', 'spare'])
    expect(await afterFiles()).toEqual([strategy, expected]);
  expect((await fork.reset()).strategy).toBe('rows');
  // This ends Rewind's connection, so that it has to log in again.
  await column(fork.url.replace('/postgres?', '/app?'), KILL_OTHERS);
  expect((await fork.reset()).strategy).toBe('none');
  expect(await column(fork.url, 'TABLE t')).toEqual(expected);
});
