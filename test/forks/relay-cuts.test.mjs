// A reset may end the server's connection between any two of its messages. Each of them is tried,
// with real drivers and a real server. The data is not reset here.
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import pg from 'pg';
import postgres from 'postgres';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Relay } from '../../helper/client/relay/relay';
import { PASSWORD, runPostgres, tlsForPostgres } from '../lab/postgres.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { startCutter } from './cutter.mjs';

useDockerHost({}, { keepContainers: true });
const [QUERY_LOST, TRANSACTION_LOST, DIVISION_BY_ZERO] = ['57014', '25000', '22012'];
let server;

beforeAll(async () => {
  server = await runPostgres('db', await tlsForPostgres());
  await server.query('CREATE TABLE t (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
});

async function startRelay({ tls = false } = {}) {
  const cutter = await startCutter(server.port, { tls });
  const relay = new Relay(async () => ({
    engine: 'postgres',
    host: '127.0.0.1',
    port: cutter.port,
    tls,
  }));
  const url = `postgresql://postgres:${PASSWORD}@127.0.0.1:${await relay.listen()}/postgres`;
  onTestFinished(() => {
    relay.close();
    cutter.close();
  });
  const reset = (cut = cutter.cut) => relay.across(async () => cut());
  return { cutter, url, reset };
}

/** Each gives a session with `query(sql, …)`, and `faults`: what its driver says of the connection. */
const DRIVERS = {
  async 'node-postgres'(url) {
    const faults = [];
    const client = new pg.Client(url).on('error', ({ message }) => faults.push(message));
    await client.connect();
    const query = async (text, values, name) => (await client.query({ text, values, name })).rows;
    return { query, faults, client, end: () => client.end() };
  },
  async 'postgres.js'(url) {
    const faults = [];
    const sql = postgres(url, { max: 1, onclose: () => faults.push('closed'), onnotice() {} });
    await sql`SELECT 1`;
    const query = async (text, values, name) => [
      ...(await sql.unsafe(text, values, { prepare: Boolean(name) })),
    ];
    return { query, faults, sql, end: () => sql.end() };
  },
};

const outcomeOf = (request) =>
  request.then(
    () => 'done',
    ({ code, message }) => code ?? message,
  );

/**
 * Runs `work` on a new session, with a cut at the first point, then the second, until it has no more.
 * The session must outlast each. Gives the different things that `work` came to.
 */
async function atEveryPoint(driver, { tls, before, work, after }) {
  const { cutter, url, reset } = await startRelay({ tls });
  const outcomes = new Set();
  for (let count = 0, hasCut = true; hasCut; count++) {
    const session = await DRIVERS[driver](url);
    let outcome;
    await before?.(session, reset);
    hasCut = await cutter.cutAfter(count, async () => {
      outcome = await outcomeOf(work(session));
      // A driver may report an error before the server has finished. This one waits for that.
      await outcomeOf(session.query('ROLLBACK'));
    });
    const point = `${outcome}, with a cut after ${count}`;
    expect(await session.query('SELECT 7 AS n').catch(String), point).toEqual([{ n: 7 }]);
    await after?.(session, outcome, point);
    expect(session.faults, point).toEqual([]);
    outcomes.add(outcome);
    await session.end();
  }
  return outcomes;
}

describe.each(Object.keys(DRIVERS))('%s', (driver) => {
  test.each([
    ['simple', ['SELECT 1/0']],
    ['extended', ['SELECT 1/$1::int', [0]]],
  ])('a query that fails gets one error, in the %s protocol', async (_, query) => {
    const work = (session) => session.query(...query);
    expect(await atEveryPoint(driver, { work })).toEqual(new Set([QUERY_LOST, DIVISION_BY_ZERO]));
  });

  test('a named statement can be used afterwards', async () => {
    const work = ({ query }) => query('SELECT $1::int AS n', [3], 'three');
    const after = async (session, _, point) =>
      expect(await work(session), point).toEqual([{ n: 3 }]);
    expect(await atEveryPoint(driver, { work, after })).toEqual(new Set([QUERY_LOST, 'done']));
  });

  test.each([
    ['SET search_path = other', 'SHOW search_path', { search_path: 'other' }],
    ['LISTEN news', 'SELECT pg_listening_channels() AS name', { name: 'news' }],
  ])('%s holds, or gets an error', async (command, question, answer) => {
    const work = ({ query }) => query(command);
    const after = async ({ query }, outcome, point) => {
      if (outcome === 'done') expect(await query(question), point).toEqual([answer]);
    };
    expect(await atEveryPoint(driver, { work, after })).toEqual(new Set([QUERY_LOST, 'done']));
  });

  test.each([
    ['is committed', 2, 'done'],
    ['fails at its commit', 1, '23505'],
  ])('no part of a transaction that %s is left by itself', async (_, second, ending) => {
    const before = ({ query }) => query('DELETE FROM t');
    const work = async ({ query }) => {
      await query('BEGIN');
      for (const n of [1, second]) await query('INSERT INTO t VALUES ($1)', [n]);
      await query('COMMIT');
    };
    const after = async ({ query }, outcome, point) =>
      expect(outcome === 'done' ? [2] : [0, 2], point).toContain((await query('TABLE t')).length);
    expect(await atEveryPoint(driver, { before, work, after })).toEqual(
      new Set([QUERY_LOST, TRANSACTION_LOST, ending]),
    );
  });

  test.each([
    ['SELECT 1', { tls: false }],
    ['SELECT 1', { tls: true }],
    ['COMMIT', { tls: false }],
    ['COMMIT; BEGIN', { tls: false }],
  ])('a second reset, while %s meets a lost transaction, with %j', async (next, { tls }) => {
    const before = async ({ query }, reset) => {
      await query('SET search_path = other');
      await query('BEGIN');
      await reset();
    };
    const work = ({ query }) => query(next);
    const after = async ({ query }, _, point) =>
      expect(await query('SHOW search_path'), point).toEqual([{ search_path: 'other' }]);
    expect(await atEveryPoint(driver, { tls, before, work, after })).toEqual(
      new Set([TRANSACTION_LOST]),
    );
  });

  test('a query after a reset is answered, though the old connection has not been seen to end', async () => {
    const { cutter, url, reset } = await startRelay();
    const { query, end } = await DRIVERS[driver](url);
    await reset(() => cutter.cutUnseen());
    expect(await query('SELECT 7 AS n')).toEqual([{ n: 7 }]);
    await end();
  });
});

describe('an error before the query has been sent whole', () => {
  test('is the only one, if the reset comes before the Sync', async () => {
    const { url, reset } = await startRelay();
    const { client, query, faults, end } = await DRIVERS['node-postgres'](url);
    const submit = (connection) => {
      connection.parse({ text: 'TABLE missing' });
      connection.flush();
    };
    const { code } = await new Promise((handleError) => client.query({ submit, handleError }));
    await reset();
    client.connection.sync();
    expect([code, await query('SELECT 7 AS n'), faults]).toEqual(['42P01', [{ n: 7 }], []]);
    await end();
  });

  test('in a cursor', async () => {
    const work = ({ sql }) =>
      sql`SELECT 1/(${2}::int - n) FROM generate_series(1, 3) n`.cursor(() => {});
    expect(await atEveryPoint('postgres.js', { work })).toEqual(
      new Set([QUERY_LOST, DIVISION_BY_ZERO]),
    );
  });

  test('in a COPY', async () => {
    const work = async ({ sql }) =>
      pipeline(Readable.from(['5\n', 'six\n']), await sql`COPY t FROM STDIN`.writable());
    expect(await atEveryPoint('postgres.js', { work })).toEqual(new Set([QUERY_LOST, '22P02']));
  });
});

test('a transaction is said to be lost, though a query in it had just failed for its own reason', async () => {
  const { cutter, url, reset } = await startRelay();
  const { query, end } = await DRIVERS['node-postgres'](url);
  await query('BEGIN');
  await cutter.cutAfter(1, async () => {
    expect(await outcomeOf(query('SELECT 1/0'))).toBe(DIVISION_BY_ZERO);
    expect(await outcomeOf(query('SAVEPOINT a'))).toBe(TRANSACTION_LOST);
  });
  await reset();
  expect(await query('SELECT 7 AS n')).toEqual([{ n: 7 }]);
  await end();
});
