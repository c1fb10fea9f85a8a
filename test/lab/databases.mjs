// One face for every engine: numbered writes, what is stored, and its own integrity check.
// Drivers are loaded on first use, which saves most test files a second.
import { setTimeout as sleep } from 'node:timers/promises';
import { docker, NO_SECCOMP } from './daemon.mjs';
import { COPY_USUAL_DATA, USUAL_ENV } from './images/usual-data.mjs';
import { freshPort, listening, PASSWORD, postgresAt } from './postgres.mjs';
import { until } from '../../scripts/shell.mjs';

function postgres(port, name) {
  const database = postgresAt(port);
  return {
    ...database,
    prepare: () => database.query('CREATE TABLE IF NOT EXISTS log (n int PRIMARY KEY)'),
    async writer() {
      const client = await database.connect();
      // Acknowledged from memory, so that only a real flush keeps it.
      await client.query('SET synchronous_commit = off');
      return {
        write: (n) => client.query('INSERT INTO log VALUES ($1)', [n]),
        end: () => client.end(),
      };
    },
    numbers: () => database.column('SELECT n FROM log ORDER BY n'),
    wreck: () => database.query('DROP TABLE log'),
    async check() {
      await database.query('CREATE EXTENSION IF NOT EXISTS amcheck');
      await database.query("SELECT bt_index_check('log_pkey', true)");
      const damage = await database.query("SELECT * FROM verify_heapam('log')");
      return damage.length === 0 ? 'ok' : `${name}: ${JSON.stringify(damage)}`;
    },
  };
}

function mariadb(port, _name, { user = 'root' } = {}) {
  const connect = async () =>
    (await import('mysql2/promise')).createConnection({
      host: '127.0.0.1',
      port,
      user,
      password: PASSWORD,
      database: 'app',
      allowPublicKeyRetrieval: true,
    });
  const query = async (sql) => {
    const connection = await connect();
    return (await connection.query(sql).finally(() => connection.end()))[0];
  };
  return {
    connect,
    query,
    prepare: () => query('CREATE TABLE IF NOT EXISTS log (n int PRIMARY KEY)'),
    async writer() {
      const connection = (await connect()).on('error', () => {});
      return {
        write: (n) => connection.query('INSERT INTO log VALUES (?)', [n]),
        end: () => connection.destroy(),
      };
    },
    numbers: async () => (await query('SELECT n FROM log ORDER BY n')).map(({ n }) => n),
    wreck: () => query('DROP TABLE log'),
    check: async () => (await query('CHECK TABLE log EXTENDED'))[0].Msg_text.toLowerCase(),
  };
}

function redis(port, name, { flavour = 'redis', ...login } = {}) {
  const connect = async () => {
    const options = {
      host: '127.0.0.1',
      port,
      ...login,
      lazyConnect: true,
      enableReadyCheck: false,
    };
    const { Redis } = await import('ioredis');
    const client = new Redis({ ...options, retryStrategy: null }).on('error', () => {});
    await client.connect();
    return client;
  };
  const query = async (...command) => {
    const client = await connect();
    return client.call(...command).finally(() => client.disconnect());
  };
  return {
    connect,
    query,
    prepare: () => query('PING'),
    async writer() {
      const client = await connect();
      return { write: (n) => client.rpush('log', n), end: () => client.disconnect() };
    },
    numbers: async () => (await query('LRANGE', 'log', 0, -1)).map(Number),
    wreck: () => query('FLUSHALL'),
    async check() {
      const script =
        'if [ -d appendonlydir ]; then $0-check-aof appendonlydir/*.manifest; else $0-check-rdb dump.rdb; fi';
      const report = await docker('exec', name, 'sh', '-c', script, flavour);
      return /looks OK|manifest are valid/.test(report) ? 'ok' : report;
    },
  };
}

function mongodb(port, _name, { auth = { username: 'root', password: PASSWORD }, ...more } = {}) {
  const options = { directConnection: true, retryReads: false, retryWrites: false, ...more };
  // Acknowledged before it reaches the journal, so that only a real flush keeps it.
  const writeConcern = { w: 1, journal: false };
  const connect = async () =>
    (await import('mongodb')).MongoClient.connect(`mongodb://127.0.0.1:${port}`, {
      ...{ ...options, writeConcern, serverSelectionTimeoutMS: 5000 },
      ...(auth && { auth }),
    });
  const query = async (work) => {
    const client = await connect();
    return work(client.db('app')).finally(() => client.close());
  };
  return {
    query,
    prepare: () => query((app) => app.command({ ping: 1 })),
    async writer() {
      const client = await connect();
      return {
        write: (n) => client.db('app').collection('log').insertOne({ _id: n }),
        end: () => client.close(),
      };
    },
    numbers: async () =>
      (await query((app) => app.collection('log').distinct('_id'))).sort((a, b) => a - b),
    wreck: () => query((app) => app.dropCollection('log')),
    async check() {
      const report = await query((app) => app.command({ validate: 'log', full: true }));
      return report.valid ? 'ok' : report.errors.join();
    },
  };
}

export const KINDS = {
  postgres: {
    port: 5432,
    portVariable: 'PGPORT',
    env: USUAL_ENV.postgres,
    open: postgres,
  },
  mysql: {
    port: 3306,
    portVariable: 'MYSQL_TCP_PORT',
    env: USUAL_ENV.mysql,
    open: mariadb,
  },
  redis: { port: 6379, env: [], open: redis },
  mongodb: {
    port: 27017,
    env: USUAL_ENV.mongodb,
    open: mongodb,
  },
};

export async function openDatabase(kind, port, name, login) {
  const database = { name, ...KINDS[kind].open(port, name, login) };
  await until(name, () => database.prepare().then(() => true), { everyMs: 100 });
  return database;
}

/** With no `args`, its data is in the image's anonymous volume. `initialises` is as for Postgres. */
export async function runDatabase(kind, name, image, options = {}) {
  const args = [...(options.initialises ? [] : COPY_USUAL_DATA), ...(options.args ?? [])];
  const port = await startDatabase(kind, name, image, { ...options, args });
  return openDatabase(kind, port, name, options.login);
}

/** Gives its port, without waiting for it to answer. */
export async function startDatabase(kind, name, image, options) {
  const { env = KINDS[kind].env, args = [], command = [] } = options;
  const port = freshPort();
  const settings = [
    ...env.flatMap((pair) => ['-e', pair]),
    ...listening(port, KINDS[kind].port, KINDS[kind].portVariable),
  ];
  await docker('run', '-d', '--name', name, NO_SECCOMP, ...settings, ...args, image, ...command);
  return port;
}

/** Writes 1, 2, 3… to each database in turn, until stopped or cut off. */
export async function startWriting(...databases) {
  const writers = await Promise.all(databases.map((database) => database.writer()));
  const state = { acknowledged: 0, cutOff: false, stopping: false };
  const done = (async () => {
    while (!state.stopping) {
      for (const writer of writers) {
        // A writer with no pause takes a whole core from the other tests.
        await sleep(1);
        await writer.write(state.acknowledged + 1);
      }
      state.acknowledged++;
    }
  })().catch(() => (state.cutOff = true));
  state.stop = async () => {
    state.stopping = true;
    await done;
    await Promise.all(writers.map((writer) => writer.end()));
  };
  await until('the first writes', () => state.acknowledged >= 5);
  return state;
}

export const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
