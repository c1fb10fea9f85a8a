// Connections that survive a reset, with real drivers. None of them has an error listener.
// It runs with resets of the files, which end every session, and again with those that need not.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect as connectTo } from 'node:net';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import fc from 'fast-check';
import knex from 'knex';
import pg from 'pg';
import postgres from 'postgres';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { tlsForPostgres } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { ROOT } from '../../scripts/shell.mjs';
import { api, column, leaseFork, seededPostgres } from './support.mjs';

useDockerHost({}, { keepContainers: true });
const LOST = { code: '25000', message: expect.stringContaining('reset while this transaction') };
let db;

beforeAll(async () => {
  const parent = await seededPostgres('db', {
    bridge: true,
    args: ['-e', 'POSTGRES_HOST_AUTH_METHOD=md5'],
  });
  await parent.query(`UPDATE t SET n = 1; CREATE SCHEMA other; CREATE ROLE reader;
    SET password_encryption = md5; CREATE ROLE old LOGIN PASSWORD 'old'`);
  await rewindJson('snapshot', 'db', 'seeded', '--force');
  const fork = await api.fork('db', 'seeded');
  const resetFiles = () => column(fork.url, 'CREATE TABLE altered ()').then(fork.reset);
  db = process.env.REWIND_TEST_RESETS === 'rows' ? fork : { ...fork, reset: resetFiles };
});
beforeEach(() => db.reset());
afterAll(() => db?.close());

async function connect(options, url = db.url) {
  const client = new pg.Client({ connectionString: url, ...options });
  await client.connect();
  onTestFinished(() => client.end());
  const value = async (...query) => Object.values((await client.query(...query)).rows[0] ?? {})[0];
  return Object.assign(client, { value });
}

const isSleeping = () =>
  expect
    .poll(() => column(db.url, "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"))
    .toEqual([1]);

describe('node-postgres', () => {
  test('a pool keeps its connections, and its named statements', async () => {
    const pool = new pg.Pool({ connectionString: db.url, max: 3, idleTimeoutMillis: 0 });
    onTestFinished(() => pool.end());
    let opened = 0;
    pool.on('connect', () => opened++);
    const add = { name: 'add', text: 'UPDATE t SET n = n + $1 RETURNING n', values: [1] };
    for (let round = 0; round < 5; round++) {
      const results = await Promise.all([1, 2, 3].map(() => pool.query(add)));
      expect(results.map(({ rows }) => rows[0].n).sort()).toEqual([2, 3, 4]);
      await db.reset();
    }
    expect(opened).toBe(3);
  });

  test.each(['LISTEN "news"', 'UNLISTEN *', "SET work_mem = '7MB';", 'RESET ALL'])(
    'pg_stat_activity shows %s as the last query of its session',
    async (sql) => {
      const client = await connect({ application_name: 'watched' });
      await client.query(sql);
      expect(
        await column(
          db.url,
          "SELECT query FROM pg_stat_activity WHERE application_name = 'watched'",
        ),
      ).toEqual([sql]);
      expect(await client.value('SELECT count(*)::int FROM pg_prepared_statements')).toBe(0);
    },
  );

  test('a session keeps its start-up parameters and what it has set', async () => {
    const client = await connect({ application_name: 'shop', options: '-c work_mem=5MB' });
    await client.query("SET search_path = other, public; SET TIME ZONE 'Asia/Tokyo'");
    await client.query('SELECT set_config($1, $2, false)', ['app.tenant', "O'Neill; ü"]);
    await client.query("BEGIN; SET lock_timeout = '7s'; ROLLBACK");
    await client.query("BEGIN; SET LOCAL statement_timeout = '7s'; SET app.kept = 'yes'; COMMIT");
    await client.query('SET ROLE reader');
    const expected = {
      ...{ application_name: 'shop', work_mem: '5MB', search_path: 'other, public' },
      ...{ TimeZone: 'Asia/Tokyo', 'app.tenant': "O'Neill; ü", 'app.kept': 'yes' },
      ...{ lock_timeout: '0', statement_timeout: '0', role: 'reader' },
    };
    for (let round = 0; round < 2; round++) {
      await db.reset();
      for (const [name, value] of Object.entries(expected))
        expect([name, await client.value('SELECT current_setting($1)', [name])]).toEqual([
          name,
          value,
        ]);
    }
    await client.query('DISCARD ALL');
    await db.reset();
    expect(await client.value('SELECT current_user')).toBe('postgres');
    expect(await client.value('SHOW search_path')).toBe('"$user", public');
  });

  test.each([
    ['a DO block', 'DO $$ BEGIN %s END $$'],
    [
      'a function',
      'CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql AS $$ BEGIN %s END $$',
      'SELECT f()',
    ],
    [
      'a trigger',
      'CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN %s RETURN NULL; END $$; CREATE TRIGGER g AFTER DELETE ON t EXECUTE FUNCTION f()',
      'DELETE FROM t',
    ],
  ])('a session keeps what %s has set', async (_, definition, call) => {
    // Of its own, since a relay remembers that a database has had such code.
    const fork = await leaseFork('db', 'seeded');
    const [client, other] = [await connect({}, fork.url), await connect({}, fork.url)];
    const body =
      "PERFORM set_config('app.tenant', 'a', false); LISTEN news; SET work_mem = '7MB'; SET ROLE reader;";
    await (call ? other : client).query(definition.replace('%s', body));
    if (call) await client.query(call);
    await fork.reset();
    const state =
      "concat_ws(' ', current_user, current_setting('app.tenant'), current_setting('work_mem'), pg_listening_channels())";
    expect(await client.value(`SELECT ${state}`)).toBe('reader a 7MB news');
  });

  test('a session does not go on without a role that the reset took away', async () => {
    const client = (await connect()).on('error', () => {});
    await client.query('CREATE ROLE brief; SET ROLE brief');
    await db.reset();
    await expect(client.query('TABLE t')).rejects.toThrow('no longer applies');
  });

  test('PREPARE is repeated, and what was sent with it is not', async () => {
    const client = await connect();
    await client.query("INSERT INTO t VALUES (5); PREPARE total AS SELECT sum(n)::int, ';' FROM t");
    await db.reset();
    expect(await client.value('EXECUTE total')).toBe(1);
  });

  test('a statement about a table that each test makes anew', async () => {
    const client = await connect();
    const read = { name: 'read', text: 'TABLE fresh' };
    for (const n of [1, 2]) {
      await client.query(`CREATE TABLE fresh AS SELECT ${n}`);
      expect(await client.value(read)).toBe(n);
      await db.reset();
      await expect(client.query(read)).rejects.toMatchObject({ code: '42P01' });
    }
  });

  test.each(['INSERT INTO t VALUES (3)', 'COMMIT'])(
    'an open transaction gets a clear error at %s',
    async (next) => {
      const client = await connect();
      await client.query('BEGIN; INSERT INTO t VALUES (2)');
      await db.reset();
      await expect(client.query(next)).rejects.toMatchObject(LOST);
      await client.query('ROLLBACK');
      expect((await client.query('TABLE t')).rows).toEqual([{ n: 1 }]);
    },
  );

  test('a query that begins by rolling a lost transaction back may commit another', async () => {
    const client = await connect();
    await client.query('BEGIN');
    await db.reset();
    await client.query('ROLLBACK; BEGIN; UPDATE t SET n = 5; COMMIT');
    expect(await client.value('TABLE t')).toBe(5);
  });

  test('a transaction that is never rolled back fails only one test', async () => {
    const client = await connect();
    await client.query('BEGIN');
    await db.reset();
    await expect(client.query('TABLE t')).rejects.toMatchObject(LOST);
    await db.reset();
    expect(await client.value('TABLE t')).toBe(1);
  });

  test.each([
    ['simple', ['SELECT pg_sleep(100)']],
    ['extended', ['SELECT pg_sleep($1)', [100]]],
  ])('a running %s query gets a clear error', async (_, query) => {
    const client = await connect();
    const running = client.query(...query).catch((error) => error);
    await isSleeping();
    await db.reset();
    expect((await running).message).toContain('reset while this query was running');
    expect(await client.value('TABLE t')).toBe(1);
  });

  test('a listener hears what is sent after a reset', async () => {
    const client = await connect();
    await client.query('LISTEN "Big News"');
    await db.reset();
    const heard = once(client, 'notification');
    await column(db.url, `NOTIFY "Big News", 'hello'`);
    expect(await heard).toMatchObject([{ channel: 'Big News', payload: 'hello' }]);
  });

  test('a user with an MD5 password logs in again', async () => {
    const client = await connect({}, db.url.replace(/postgres:[^@/]*@/, 'old:old@'));
    await db.reset();
    expect(await client.value('SELECT current_user')).toBe('old');
  });

  test.each(['ﬁve\u00a0\u00adⅣ', 'bell\u0007ﬁ', 'pässwörd'])(
    'the password %j logs in',
    async (password) => {
      await column(db.url, `CREATE ROLE odd LOGIN PASSWORD '${password}'`);
      const as = (text) => db.url.replace(/postgres:[^@/]*@/, `odd:${encodeURIComponent(text)}@`);
      expect(await column(as(password), 'SELECT current_user')).toEqual(['odd']);
      await expect(column(as('wrong'), 'SELECT 1')).rejects.toMatchObject({ code: '28P01' });
    },
  );

  test('a connection that the server ends on purpose ends', async () => {
    const client = (await connect()).on('error', () => {});
    const ended = new Promise((resolve) => client.on('end', resolve));
    const suicide = client.query('SELECT pg_terminate_backend(pg_backend_pid())');
    await expect(suicide).rejects.toMatchObject({ code: '57P01' });
    await ended;
  });

  test('large values pass whole, in both directions', async () => {
    const large = 'näive '.repeat(3_000_000);
    expect((await (await connect()).value('SELECT $1::text', [large])) === large).toBe(true);
  });

  test('queries that race with resets get an answer or a clear error', async () => {
    const pool = new pg.Pool({ connectionString: db.url, max: 4 });
    onTestFinished(() => pool.end());
    const outcomes = new Set();
    let isOver = false;
    const work = async (query) => {
      while (!isOver)
        outcomes.add(
          await pool.query(query).then(
            () => 'answered',
            ({ code, message }) => code ?? message,
          ),
        );
    };
    const queries = [
      'TABLE t',
      "SET app.x = 'y'",
      { name: 'q', text: 'SELECT $1::int', values: [1] },
    ];
    const workers = queries.map(work);
    for (let round = 0; round < 15; round++) await db.reset();
    isOver = true;
    await Promise.all(workers);
    outcomes.delete('57014');
    expect([...outcomes]).toEqual(['answered']);
  });

  test('nonsense on one connection, before or after its login, harms no other', async () => {
    const bystander = await connect();
    const message = fc
      .tuple(fc.constantFrom(...'QPBDECSHFdcfpX?'), fc.uint8Array({ maxLength: 12 }), fc.nat(20))
      .map(([type, body, skew]) => {
        const length = body.length + (skew === 20 ? -3 : 4);
        return Buffer.from([type.charCodeAt(0), 0, 0, length < 0 ? 255 : 0, length, ...body]);
      });
    const stream = fc.array(message).map((messages) => Buffer.concat(messages));
    for (const [index, nonsense] of fc.sample(stream, { seed: 1, numRuns: 40 }).entries()) {
      const client = new pg.Client(db.url).on('error', () => {});
      if (index % 4) await client.connect();
      const socket = index % 4 ? client.connection.stream : connectTo(db.port, db.host);
      const closed = new Promise((resolve) => socket.on('close', resolve));
      // The driver is not to make sense of the answers.
      socket
        .removeAllListeners('data')
        .on('error', () => {})
        .resume()
        .write(nonsense);
      if (index % 5 === 0) await db.reset();
      socket.end();
      await closed;
    }
    expect(await bystander.value('TABLE t')).toBe(1);
  });

  test('a child process that is waited for can connect', () => {
    const script = `const client = new (require('pg').Client)(process.argv[1]);
      client.connect().then(() => client.query('TABLE t')).then(({ rows }) => console.log(String(rows[0].n))).then(() => client.end())`;
    const options = { cwd: ROOT, encoding: 'utf8', timeout: 60_000 };
    expect(execFileSync(process.execPath, ['-e', script, db.url], options)).toBe('1\n');
  });

  test('a connection to a fork that has ended says so', async () => {
    const brief = await leaseFork('db');
    const client = (await connect({}, brief.url)).on('error', () => {});
    await brief.close();
    await expect(client.query('TABLE t')).rejects.toThrow('has ended');
  });
});

describe('postgres.js', () => {
  function open() {
    const sql = postgres(db.url, { max: 1, onclose: () => closed++ });
    let closed = 0;
    onTestFinished(() => sql.end());
    return Object.assign(sql, { closed: () => closed });
  }

  test('keeps its connection and its statements, which it pipelines', async () => {
    const sql = open();
    for (let round = 0; round < 3; round++) {
      const results = await Promise.all(
        [1, 2, 3].map((n) => sql`UPDATE t SET n = n + ${n} RETURNING n`),
      );
      expect(results.map(([{ n }]) => n)).toEqual([2, 4, 7]);
      await db.reset();
    }
    expect(sql.closed()).toBe(0);
  });

  test.each([
    ['dropped', 'DROP a', { b: 'x' }],
    ['added', 'ADD c int DEFAULT 3', { a: 1, b: 'x', c: 3 }],
    ['renamed', 'RENAME a TO z', { z: 1, b: 'x' }],
    ['moved', 'DROP a, ADD a int DEFAULT 1', { b: 'x', a: 1 }],
    ['retyped', 'ALTER a TYPE text', { a: '1', b: 'x' }],
  ])(
    'gets no value under the name or type of a column that a test had %s',
    async (_, change, row) => {
      const sql = postgres(db.url, { max: 1 });
      onTestFinished(() => sql.end());
      const create = () => sql`CREATE TABLE shape AS SELECT 1 AS a, 'x' AS b`;
      const read = async () => [...(await sql`SELECT * FROM shape`)];
      const write = async () => [...(await sql`INSERT INTO shape (b) VALUES (${'y'}) RETURNING *`)];
      await create();
      await sql.unsafe(`ALTER TABLE shape ${change}`);
      expect(await read()).toEqual([row]);
      await write();
      await db.reset();
      await create();
      expect(await write()).toEqual([{ a: null, b: 'y' }]);
      // With another query behind it, the driver passes the error on, as it would a server's.
      const [refused, next] = await Promise.all([
        read().catch(({ code }) => code),
        sql`SELECT 7 AS n`,
      ]);
      expect([refused, ...next]).toEqual([
        change.startsWith('RENAME') ? '26000' : '0A000',
        { n: 7 },
      ]);
      expect(await read()).toEqual([
        { a: 1, b: 'x' },
        { a: null, b: 'y' },
      ]);
    },
  );

  test('a transaction fails, and the next query works', async () => {
    const sql = open();
    const transaction = sql.begin(async (inner) => {
      await inner`INSERT INTO t VALUES (2)`;
      await db.reset();
    });
    await expect(transaction).rejects.toMatchObject(LOST);
    expect([...(await sql`TABLE t`)]).toEqual([{ n: 1 }]);
  });

  test('a lost transaction fails at its COMMIT, whatever is pipelined around that', async () => {
    const sql = open();
    await sql`BEGIN`;
    await db.reset();
    const requests = ['SELECT 1', 'COMMIT', 'SELECT 2'].map((each) => sql.unsafe(each));
    const codes = (await Promise.allSettled(requests)).map(({ reason }) => reason?.code);
    expect(codes).toEqual([LOST.code, LOST.code, undefined]);
  });

  test('copies in and out, and cancels a query, after a reset', async () => {
    const sql = open();
    await sql`SELECT 1`;
    await db.reset();
    await pipeline(Readable.from(['2\n', '3\n']), await sql`COPY t FROM STDIN`.writable());
    expect(await text(await sql`COPY t TO STDOUT`.readable())).toBe('1\n2\n3\n');
    await db.reset();
    const sleeping = sql`SELECT pg_sleep(100)`.execute();
    const outcome = sleeping.catch((error) => error);
    await isSleeping();
    sleeping.cancel();
    expect((await outcome).message).toBe('canceling statement due to user request');
  });
});

test('a client that demands TLS gets the parent’s certificate, and outlasts a reset', async () => {
  const { args, command } = await tlsForPostgres();
  await seededPostgres('secure', { args, command });
  const fork = await leaseFork('secure');
  const ca = readFileSync(`${args[1].split(':')[0]}/ca.pem`);
  const client = await connect({ ssl: { ca, checkServerIdentity() {} } }, fork.url.split('?')[0]);
  await client.query('DELETE FROM t');
  await fork.reset();
  expect(
    await client.value('SELECT ssl AND n = 1 FROM pg_stat_ssl, t WHERE pid = pg_backend_pid()'),
  ).toBe(true);
});

test('Knex', async () => {
  let opened = 0;
  const afterCreate = (client, done) => client.query(`SET app.nth = ${++opened}`, done);
  const query = knex({ client: 'pg', connection: db.url, pool: { min: 1, max: 1, afterCreate } });
  onTestFinished(() => query.destroy());
  await query.schema.dropTable('t');
  await db.reset();
  const transaction = query.transaction(async (inner) => {
    await inner('t').insert({ n: 2 });
    await db.reset();
    await inner('t').insert({ n: 3 });
  });
  await expect(transaction).rejects.toMatchObject(LOST);
  expect(await query('t').select('n', query.raw("current_setting('app.nth') AS nth"))).toEqual([
    { n: 1, nth: '1' },
  ]);
});

test('psycopg', async () => {
  const script = `
import sys, psycopg
def reset():
    print('reset', flush=True)
    input()
with psycopg.connect(sys.argv[1], prepare_threshold=0) as connection:
    add = lambda: connection.execute('UPDATE t SET n = n + %s RETURNING n', [1]).fetchone()[0]
    connection.execute("SET TIME ZONE 'Asia/Tokyo'")
    for _ in range(2):
        print(add())
        connection.commit()
        reset()
    add()
    reset()
    try:
        add()
    except psycopg.errors.InvalidTransactionState as error:
        print(error.diag.message_primary)
        connection.rollback()
    with connection.cursor().copy('COPY t FROM STDIN') as copy:
        copy.write_row([5])
    connection.commit()
    reset()
    with connection.pipeline():
        add()
    print(add(), connection.execute('SHOW TimeZone').fetchone()[0])`;
  const child = spawn('/usr/bin/python3', ['-c', script, db.url]);
  const [errors, lines] = [text(child.stderr), []];
  for await (const line of createInterface(child.stdout)) {
    if (line === 'reset') child.stdin.write(await db.reset().then(() => '\n'));
    else lines.push(line);
  }
  expect([await errors, ...lines]).toEqual(['', '2', '2', LOST.message, '3 Asia/Tokyo']);
});
