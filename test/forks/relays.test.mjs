// Connections to MySQL, MongoDB and Redis that survive a reset. None has an error listener.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { createInterface } from 'node:readline';
import { Redis } from 'ioredis';
import { MongoClient } from 'mongodb';
import mysql from 'mysql2/promise';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { makeProject } from '../api/project.mjs';
import { withFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { CLI, rewindJson } from '../lab/product.mjs';
import { modulesOf } from '../lab/runners.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { until } from '../../scripts/shell.mjs';
import { api } from './support.mjs';

useDockerHost({}, { keepContainers: true });
const LOST = 'the database was reset while';
let db;

function useFork(name, start) {
  beforeAll(async () => {
    await start();
    await rewindJson('snapshot', name, 'seeded');
    // Elsewhere, since this file would give the relay the passwords.
    db = await api.fork(name, 'seeded', { cwd: scratchFolder('empty') });
  });
  afterAll(() => docker('rm', '-f', name).then(() => db?.close()));
}

for (const image of ['mysql:8.4', 'mariadb:10.11'])
  describe.skipIf(lacksImage(image))(image, () => {
    const name = image.split(':')[0];
    useFork(name, async () => {
      const args = withFiles({
        '/docker-entrypoint-initdb.d/1.sql': `CREATE USER scripted IDENTIFIED BY 'from-script';
          CREATE ROLE writer; GRANT DELETE ON app.* TO writer; GRANT writer TO scripted;
          GRANT EXECUTE ON app.* TO scripted;`,
      });
      const parent = await runDatabase('mysql', name, image, { args });
      for (const sql of [
        'INSERT INTO log VALUES (1)',
        "CREATE USER unknown IDENTIFIED BY 'by-hand'",
        "CREATE USER configured IDENTIFIED BY 'in-env'",
      ])
        await parent.query(sql);
    });

    async function connect(options) {
      const connection = await mysql.createConnection({ uri: db.url, ...options });
      onTestFinished(() => connection.destroy());
      const value = async (sql, values) =>
        Object.values(
          (await (values ? connection.execute(sql, values) : connection.query(sql)))[0][0],
        )[0];
      return Object.assign(connection, { value });
    }
    const as = (user, password, more) => ({
      uri: undefined,
      host: db.host,
      port: db.port,
      user,
      password,
      ...more,
    });

    test('sessions keep their logins, settings and statements, and lose what was under way', async () => {
      const own = await connect({ multipleStatements: true });
      await own.query("SET time_zone = '+09:00'; SET @x = 'a;b'; USE mysql; DELETE FROM app.log");
      // So that another server takes over, whose login cache is empty.
      await own.query('CREATE TABLE app.extra (n int)');
      const COUNT = 'SELECT count(*) + ? FROM app.log';
      expect(Number(await own.value(COUNT, [10]))).toBe(10);
      const users = [
        await connect(as('scripted', 'from-script')),
        await connect(as('unknown', 'by-hand', { allowPublicKeyRetrieval: true })),
        ...(name === 'mysql'
          ? [await connect(as('unknown', 'by-hand', { ssl: { rejectUnauthorized: false } }))]
          : []),
      ];
      await expect(
        connect(as('scripted', 'wrong', { allowPublicKeyRetrieval: true })),
      ).rejects.toThrow('Access denied');
      const [open, busy] = [await connect(), await connect()];
      await open.query('BEGIN');
      await open.query('INSERT INTO log VALUES (5)');
      const running = busy.query('SELECT sleep(1000)').catch(({ message }) => message);
      await expect
        .poll(() =>
          own.value(
            "SELECT count(*) FROM information_schema.processlist WHERE info LIKE 'SELECT sleep%'",
          ),
        )
        .toBe(1);

      await db.reset();
      expect(Number(await own.value(COUNT, [10]))).toBe(11);
      expect(await own.value('SELECT concat(@@time_zone, @x, database())')).toBe('+09:00a;bmysql');
      for (const user of users)
        expect(await user.value('SELECT current_user()')).toBe(`${user.config.user}@%`);
      expect([await running, await busy.value('SELECT 7')]).toEqual([
        expect.stringContaining(LOST),
        7,
      ]);
      for (const sql of ['INSERT INTO log VALUES (6)', 'COMMIT'])
        await expect(open.query(sql)).rejects.toThrow(LOST);
      expect(await open.value('SELECT count(*) FROM log')).toBe(1);
    });

    test('a session keeps the role that a procedure gave up, and outlasts a database that it had used', async () => {
      await db.reset();
      const admin = await connect({ multipleStatements: true });
      await admin.query(`CREATE DATABASE tmp; USE tmp; USE app; PREPARE seven FROM 'SELECT 7';
        CREATE PROCEDURE step_down() SQL SECURITY INVOKER SET ROLE NONE`);
      const user = await connect(as('scripted', 'from-script'));
      await user.query('SET ROLE writer');
      await user.query('CALL app.step_down()');
      const open = await connect();
      await open.query('BEGIN');
      await db.reset();
      await expect(user.query('DELETE FROM app.log')).rejects.toThrow('denied');
      expect(await admin.value('EXECUTE seven')).toBe(7);
      // A transaction that is never rolled back fails only one test.
      await expect(open.query('SELECT 1')).rejects.toThrow(LOST);
      await db.reset();
      expect(await open.value('SELECT 7')).toBe(7);
    });

    test('large values pass whole, and a connection that the server ends on purpose ends', async () => {
      const [own, victim] = [await connect(), await connect()];
      const size = name === 'mysql' ? 20 << 20 : 10 << 20;
      expect((await own.value('SELECT ?', ['x'.repeat(size)])).length).toBe(size);
      const ended = once(victim, 'error');
      await own.query(`KILL ${await victim.value('SELECT connection_id()')}`);
      expect((await ended)[0].fatal).toBe(true);
    });

    test('PyMySQL, which never reconnects', async () => {
      const script = `import sys, pymysql, urllib.parse as parse
url = parse.urlsplit(sys.argv[1])
cursor = pymysql.connect(host=url.hostname, port=url.port, user=url.username, password=url.password, database="app").cursor()
for _ in sys.stdin:
    print(cursor.execute("DELETE FROM log"), flush=True)
    cursor.connection.commit()
    cursor.execute("SELECT * FROM log")
    print("done", flush=True)`;
      const python = spawn('/usr/bin/python3', ['-c', script, db.url], {
        stdio: ['pipe', 'pipe', 'inherit'],
      });
      onTestFinished(() => python.kill());
      const lines = createInterface({ input: python.stdout })[Symbol.asyncIterator]();
      for (const isLast of [false, true]) {
        python.stdin.write('\n');
        expect([(await lines.next()).value, (await lines.next()).value]).toEqual(['1', 'done']);
        if (!isLast) await db.reset();
      }
    });

    test('ordinary users log in without TLS or a public key, as on a parent whose cache is warm', async () => {
      const port = /MYSQL_TCP_PORT=(\d+)/.exec(await docker('inspect', name))[1];
      const inProject = makeProject({
        '.env': `APP_URL=mysql://configured:in-env@localhost:${port}`,
        'app.mjs': `import mysql from 'mysql2/promise';
          for (const login of [process.env.APP_URL, { port: ${port}, user: 'unknown', password: 'by-hand' }]) {
            const connection = await mysql.createConnection(login);
            console.log((await connection.query('SELECT current_user() AS u').finally(() => connection.end()))[0][0].u);
          }`,
      });
      expect(
        await inProject(['node', CLI, 'run', name, 'seeded', '--fork', '--', 'node', 'app.mjs']),
      ).toMatchObject({ stdout: 'configured@%\nunknown@%\n' });
    });
  });

describe('Redis', () => {
  useFork('redis', async () => {
    const parent = await runDatabase('redis', 'redis', 'redis:7.0', {
      command: ['redis-server', '--requirepass', 'pw'],
      login: { password: 'pw' },
    });
    await parent.query('SET', 'n', '1');
  });
  beforeEach(() => db.reset());

  function connect(options) {
    const client = new Redis(db.url, { retryStrategy: null, ...options });
    onTestFinished(() => client.disconnect());
    return client;
  }

  /** After this command the files are reset, which ends the server's connections. */
  const resetFiles = () => connect().swapdb(8, 9).then(db.reset);

  test.each([2, 3])('node-redis, with version %i of the protocol', async (RESP) => {
    const { createClient } = createRequire(`${modulesOf('redis@latest')}/`)('redis');
    const [client, subscriber] = await Promise.all(
      [1, 2].map(() => createClient({ url: db.url, RESP }).connect()),
    );
    onTestFinished(() => [client, subscriber].forEach((each) => each.destroy()));
    const heard = [];
    await subscriber.subscribe(['news', 'old'], (message) => heard.push(message));
    await subscriber.unsubscribe('old');
    for (const round of ['a', 'b']) {
      expect(await client.incr('n')).toBe(2);
      await resetFiles();
      expect([await client.publish('news', round), await client.publish('old', round)]).toEqual([
        1, 0,
      ]);
    }
    await expect.poll(() => heard).toEqual(['a', 'b']);
  });

  test('a subscriber misses nothing that is published straight after a reset', async () => {
    const [client, subscriber] = [connect(), connect()];
    const heard = [];
    await subscriber
      .on('pmessage', (_, __, message) => heard.push(Number(message)))
      .psubscribe('n*');
    const rounds = [0, 1, 2, 3, 4, 5];
    for (const round of rounds) {
      await (round % 3 ? resetFiles() : db.reset());
      await client.publish('news', round);
      await expect.poll(() => heard).toContain(round);
    }
    expect(heard).toEqual(rounds);
  });

  test('a session keeps its database and scripts, and a wait goes on', async () => {
    const [client, worker] = [connect({ db: 2 }), connect({ db: 2 })];
    const digest = await client.script('LOAD', "return redis.call('incr', 'n')");
    const job = worker.blpop('jobs', 0);
    await expect.poll(() => client.info('clients')).toContain('blocked_clients:1');
    await resetFiles();
    expect(await client.evalsha(digest, 0)).toBe(1);
    await client.rpush('jobs', 'first');
    expect(await job).toEqual(['jobs', 'first']);
  });

  test.each([
    ['open', ['MULTI'], []],
    ['watching', ['WATCH', 'n'], ['MULTI']],
  ])('a transaction that was %s fails whole', async (_, before, after) => {
    const client = connect();
    await client.call(...before);
    await db.reset();
    for (const command of after) await client.call(command);
    await client.call('INCR', 'n');
    await expect(client.call('EXEC')).rejects.toThrow('EXECABORT');
    expect(await client.get('n')).toBe('1');
  });

  test('what a suite’s hooks wrote stays for its tests', async () => {
    const inProject = makeProject({
      'vitest.config.mjs': `import { rewind } from 'db-rewind/vitest';
        export default { plugins: [rewind({ database: 'redis', snapshot: 'seeded' })], test: { globals: true } };`,
      'a.test.js': `const client = new (require('ioredis'))(process.env.DATABASE_URL, { retryStrategy: null });
        const gives = (n) => async () => expect(await client.incr('n')).toBe(n);
        test('before', gives(2));
        describe('suite', () => {
          beforeAll(() => client.incrby('n', 10));
          for (const name of 'ab') test(name, gives(12));
        });
        for (const name of 'cd') test(name, gives(2));`,
    });
    expect((await inProject(['node', 'node_modules/.bin/vitest', 'run'])).stdout).toMatch(
      /Tests +5 passed/,
    );
  });

  test('a session does not go on as another user than it was', async () => {
    const client = connect();
    await client.acl('SETUSER', 'reader', 'on', '>pw', '~*', '+@read');
    await client.auth('reader', 'pw');
    await db.reset();
    await expect(client.del('n')).rejects.toThrow('closed');
  });
});

describe.skipIf(lacksImage('mongo:8.0'))('MongoDB', () => {
  async function connect(url) {
    const client = await MongoClient.connect(url, { retryReads: false, retryWrites: false });
    onTestFinished(() => client.close());
    return client;
  }

  describe('with logins', () => {
    useFork('mongo', () => runDatabase('mongodb', 'mongo', 'mongo:8.0'));

    test.each(['SCRAM-SHA-1', 'SCRAM-SHA-256'])(
      'connections that used %s stay open',
      async (mechanism) => {
        const client = await connect(`${db.url}&authMechanism=${mechanism}&compressors=zlib`);
        const closed = [];
        client.on('connectionClosed', (event) => closed.push(event));
        const log = client.db('app').collection('log');
        for (let round = 0; round < 2; round++) {
          await log.insertMany([{ _id: 1 }, { _id: 2 }]);
          // This needs a reset of the files, which ends the server's connections.
          await log.rename('renamed');
          await db.reset();
          expect(await log.countDocuments()).toBe(0);
        }
        expect(closed).toEqual([]);
      },
    );
  });

  describe('a replica set that names its member by the parent’s address', () => {
    let parent;
    useFork('set', async () => {
      const options = {
        env: [],
        args: ['-p', '27017:27017'],
        command: ['--replSet', 'rs'],
        login: { auth: false },
      };
      parent = await runDatabase('mongodb', 'set', 'mongo:8.0', options);
      const admin = (command) => parent.query((app) => app.admin().command(command));
      await admin({
        replSetInitiate: { _id: 'rs', members: [{ _id: 0, host: 'localhost:27017' }] },
      });
      await until('an election', async () => (await admin({ hello: 1 })).isWritablePrimary);
    });

    test('leads no driver there whose seed is in its code', async () => {
      const script = `const client = new (require('mongodb').MongoClient)('mongodb://localhost:27017/app?replicaSet=rs');
        client.db().collection('log').insertOne({ _id: 9 }).then(({ insertedId }) => console.log(String(insertedId))).finally(() => client.close())`;
      const { stdout } = await makeProject({})([
        'node',
        CLI,
        'run',
        'set',
        'seeded',
        '--fork',
        '--',
        'node',
        '-e',
        script,
      ]);
      expect([stdout, await parent.numbers()]).toEqual(['9\n', []]);
    });

    test('leads no driver there, and a change stream goes on after a reset', async () => {
      const log = (await connect(`mongodb://127.0.0.1:${db.port}/?replicaSet=rs`))
        .db('app')
        .collection('log');
      const heard = [];
      const stream = log.watch().on('change', ({ documentKey }) => heard.push(documentKey._id));
      onTestFinished(() => stream.close());
      await once(stream, 'resumeTokenChanged');
      for (const _id of [1, 2, 3]) {
        if (_id > 1) await db.reset();
        await log.insertOne({ _id });
        await expect.poll(() => heard).toContain(_id);
        expect(await log.distinct('_id')).toEqual([_id]);
      }
      expect([heard, await parent.numbers()]).toEqual([[1, 2, 3], []]);
    });
  });
});
