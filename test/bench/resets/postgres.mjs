import assert from 'node:assert';
import pg from 'pg';

const TABLES = Array.from({ length: 60 }, (_, index) => `t${index}`);
const ROWS = Array.from({ length: 100 }, (_, index) => `('row ${index + 1}', ${index})`).join();
const FILL = TABLES.map((table) => `INSERT INTO ${table} (v, n) VALUES ${ROWS}`).join(';');
const WRITE = `INSERT INTO t0 (v) VALUES ('new'); UPDATE t1 SET v = 'wrecked' WHERE id = 1;
  DELETE FROM t2 WHERE id <= 10`;
const ALTER = `ALTER TABLE t1 ADD extra int; UPDATE t1 SET v = 'wrecked' WHERE id = 1`;
/** As many databases as a pool keeps ready. */
const POOLED = 4;

const poolAt = (url, database) => {
  const connectionString = database ? url.replace('/postgres?', `/${database}?`) : url;
  return new pg.Pool({ connectionString, idleTimeoutMillis: 0 }).on('error', () => {});
};

const check = async (pool) =>
  assert.deepEqual((await pool.query('SELECT v FROM t1 WHERE id = 1')).rows, [{ v: 'row 1' }]);

function seed(pool) {
  const create = (table) => `CREATE TABLE ${table} (id serial PRIMARY KEY, v text, n int);`;
  return pool.query(TABLES.map(create).join('') + FILL);
}

export async function open(url) {
  const pool = poolAt(url);
  // For tables this small, DELETE is several times as quick as TRUNCATE.
  const empty = (table) => `DELETE FROM ${table}; SELECT setval('${table}_id_seq', 1, false);`;
  return {
    seed: () => seed(pool),
    seedLarge: () =>
      pool.query(
        `CREATE TABLE large AS SELECT n, repeat('x', 1000) FROM generate_series(1, 950000) n`,
      ),
    write: () => pool.query(WRITE),
    alter: () => pool.query(ALTER),
    read: () => pool.query('SELECT * FROM t0 JOIN t1 USING (id) JOIN t2 USING (id)'),
    byHand: () => pool.query(TABLES.map(empty).join('') + FILL),
    check: () => check(pool),
    end: () => pool.end(),
  };
}

/** The other ways, each as a test and its clean-up. `url` is of a server that has been seeded. */
export async function peers(url) {
  const admin = poolAt(url);
  await admin.query('CREATE DATABASE saved');
  const saved = poolAt(url, 'saved');
  await seed(saved);
  await saved.end();
  let made = 0;
  const copy = async (name = `copy${++made}`) => {
    await admin.query(`CREATE DATABASE ${name} TEMPLATE saved`);
    return { name, pool: poolAt(url, name) };
  };
  const drop = ({ name, pool }) => pool.end().then(() => admin.query(`DROP DATABASE ${name}`));

  const truncated = await copy();
  const rolledBack = await copy();
  let single = await copy();
  const ready = [];
  while (ready.length < POOLED) ready.push(await copy());
  let taken = ready.shift();
  return {
    cases: {
      'by hand, with TRUNCATE': [
        () => truncated.pool.query(WRITE),
        async () => {
          await truncated.pool.query(`TRUNCATE ${TABLES.join()} RESTART IDENTITY; ${FILL}`);
          await check(truncated.pool);
        },
      ],
      'a rolled-back transaction': [
        () => rolledBack.pool.query(`BEGIN; ${WRITE}`),
        () => rolledBack.pool.query('ROLLBACK').then(() => check(rolledBack.pool)),
      ],
      'a template database': [
        () => single.pool.query(ALTER),
        async () => {
          await drop(single);
          await check((single = await copy()).pool);
        },
      ],
      'a pool of template databases': [
        () => taken.pool.query(ALTER),
        async () => {
          ready.push(drop(taken).then(() => copy()));
          await check((taken = await ready.shift()).pool);
          // Its last copies must not slow the next case down.
          return { settled: Promise.all(ready) };
        },
      ],
    },
    async end() {
      for (const each of [truncated, rolledBack, single, taken, ...ready])
        await (await each).pool.end();
      await admin.end();
    },
  };
}
