// Compose projects as people write them: several databases, tmpfs, and set-up outside the image.
import { describe, expect, test } from 'vitest';
import { makeProject } from '../api/project.mjs';
import { openDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { CLI } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { inFolder } from '../projects/support.mjs';
import { remains } from './support.mjs';

const dockerHost = useDockerHost();
const POSTGRES = {
  image: 'postgres:15',
  environment: { POSTGRES_PASSWORD: PASSWORD },
  ports: ['5432:5432'],
};
const LOGIN = { PGUSER: 'postgres', PGPASSWORD: PASSWORD };

async function up(name, services, files) {
  const inProject = makeProject({
    'compose.yaml': JSON.stringify({ name, services }),
    input: '',
    ...files,
  });
  const { compose, json } = inFolder(inProject.folder);
  await compose('up', '-d');
  const rewind = async (words, script) => {
    const { code, stdout, stderr } = await inProject(
      ['node', CLI, ...words, '--', 'sh', '-c', script],
      LOGIN,
    );
    return code === 0 ? stdout : stdout + stderr;
  };
  return Object.assign(inProject, {
    ...{ compose, json },
    prepare: (script, which = ['db']) =>
      rewind(['prepare', ...which, 'built', '--inputs', 'input'], script),
    onFork: (script, which = ['db']) => rewind(['run', ...which, 'built', '--fork'], script),
  });
}

test('one line forks every database, and a cache on tmpfs is left out of the snapshot, and named', async () => {
  const cache = { image: 'redis:7.0', tmpfs: ['/data'], ports: ['6379:6379'] };
  const app = { image: 'debian:bookworm', command: 'true' };
  const project = await up(
    'shop',
    { db: POSTGRES, cache, app },
    {
      'vitest.config.mjs': `import { rewind } from 'db-rewind/vitest';
      export default { plugins: [rewind({ database: { project: '.' }, snapshot: 'seeded' })], test: { globals: true } };`,
      'a.test.js': `const [redis, pool] = [new (require('ioredis'))(), new (require('pg').Pool)()];
      afterAll(() => Promise.all([redis.quit(), pool.end()]));
      test.each([1, 2])('%i', async () => {
        expect(await redis.rpush('log', 5)).toBe(1);
        expect((await pool.query('DELETE FROM log RETURNING n')).rows).toEqual([{ n: 1 }]);
        expect(process.env.DATABASE_URL).toMatch(/^postgres/);
      });`,
    },
  );
  const [db, redis] = [
    await openDatabase('postgres', 5432, 'db'),
    await openDatabase('redis', 6379, 'cache'),
  ];
  await db.query('INSERT INTO log VALUES (1)');
  await redis.query('RPUSH', 'log', 1);
  const { snapshots, warnings } = await project.json('snapshot', '--project', '.', 'seeded');
  expect([snapshots.length, warnings]).toEqual([
    1,
    [expect.stringMatching(/leaves out \/data of shop-cache-1, on tmpfs/)],
  ]);
  await db.query('INSERT INTO log VALUES (2)');

  const { stdout, stderr } = await project(['node', 'node_modules/.bin/vitest', 'run'], LOGIN);
  expect(stdout + stderr).toMatch(
    /2 passed.*does not include shop-cache-1, so its forks begin empty/s,
  );

  const PROJECT = ['--project', '.'];
  const inRedis = (call) =>
    `node -e "const r = new (require('ioredis'))(); r.${call}.then(console.log).finally(() => r.quit())"`;
  const seed = `psql -c 'CREATE TABLE t AS SELECT 8' && ${inRedis("set('k', 'v')")}`;
  expect(await project.prepare(seed, PROJECT)).toMatch(/^Built "built" of shop-cache-1, shop-db-1/);
  expect(await project.prepare(seed, PROJECT)).toContain('up to date');
  expect(await project.onFork(`psql -Atc 'TABLE t'; ${inRedis("get('k')")}`, PROJECT)).toBe(
    '8\nv\n',
  );
  expect([await db.numbers(), await redis.numbers(), await remains(dockerHost)]).toEqual([
    [1, 2],
    [1],
    [],
  ]);
  expect((await project.json('restore', '--project', '.', 'seeded')).snapshots).toHaveLength(1);
  expect(await db.numbers()).toEqual([1]);
});

test.each([
  ['tmpfs', { tmpfs: ['/var/lib/postgresql/data'] }],
  ['mount', { volumes: [{ type: 'tmpfs', target: '/var/lib/postgresql/data' }] }],
])(
  'a test database in memory, given as a %s, has its snapshot built and forked',
  async (name, more) => {
    const project = await up(name, { db: { ...POSTGRES, ...more } });
    expect(await project.prepare("psql -c 'CREATE TABLE t AS SELECT 8'")).toMatch(/^Built/);
    expect(await project.onFork("psql -Atc 'TABLE t'")).toBe('8\n');
  },
);

describe('prepare', () => {
  test('is stale when an init script changes, or a file that it reads, or the container’s settings', async () => {
    const db = {
      ...POSTGRES,
      volumes: ['./init:/docker-entrypoint-initdb.d:ro', './seed:/seed', './notes:/notes'],
    };
    const script = (n) => `CREATE TABLE t AS SELECT ${n} AS n; COPY t FROM '/seed/t.csv';`;
    const project = await up(
      'scripts',
      { db },
      { 'init/1.sql': script(1), 'seed/t.csv': '10\n', 'notes/a': '' },
    );
    const sum = async () => [
      (await project.prepare('psql -c "TABLE t"')).slice(0, 5),
      await project.onFork("psql -Atc 'SELECT sum(n) FROM t'"),
    ];
    expect(await sum()).toEqual(['Built', '11\n']);
    project.write('notes/a', 'nothing reads this');
    expect(await project.prepare('psql -c "TABLE t"')).toContain('up to date');
    project.write('init/1.sql', script(2));
    expect(await sum()).toEqual(['Built', '12\n']);
    project.write('seed/t.csv', '20\n');
    expect(await sum()).toEqual(['Built', '22\n']);
    project.write(
      'compose.yaml',
      JSON.stringify({
        name: 'scripts',
        services: { db: { ...db, command: '-c timezone=Asia/Tokyo' } },
      }),
    );
    await project.compose('up', '-d');
    expect(await project.prepare('psql -c "TABLE t"')).toMatch(/^Built/);
  });

  test('runs an init service on the fork, follows its script, and leaves a stopped app alone', async () => {
    const db = { ...POSTGRES, healthcheck: { test: 'pg_isready -h 127.0.0.1', interval: '1s' } };
    const depends_on = { db: { condition: 'service_healthy' } };
    const init = {
      image: 'postgres:15',
      environment: LOGIN,
      command: 'psql -h db -f /setup.sql',
      volumes: ['./setup.sql:/setup.sql'],
      depends_on,
    };
    const app = {
      image: 'node:24-bookworm-slim',
      command: [
        'node',
        '-e',
        // It would fail beside a fork, which has no network.
        "process.exitCode = Number(Object.keys(require('os').networkInterfaces()).length < 2)",
      ],
      depends_on,
    };
    const project = await up(
      'service',
      { db, init, app },
      { 'setup.sql': 'SELECT pg_sleep(2); CREATE TABLE t AS SELECT 1 AS n' },
    );
    const words = [
      'node',
      CLI,
      'prepare',
      'db',
      'built',
      '--json',
      '--inputs',
      'input',
      '--',
      'psql',
      '-c',
      'UPDATE t SET n = n + 1',
    ];
    const build = async () => JSON.parse((await project(words, LOGIN)).stdout);
    expect(await build()).toMatchObject({ built: true, warnings: [] });
    expect(await build()).toMatchObject({ built: false });
    project.write('setup.sql', 'CREATE TABLE t AS SELECT 10 AS n');
    expect(await build()).toMatchObject({ built: true });
    expect(await project.onFork("psql -Atc 'TABLE t'")).toBe('11\n');
    expect(await (await openDatabase('postgres', 5432, 'db')).column('TABLE t')).toEqual([1]);
  });

  test.skipIf(lacksImage('mongo:5.0'))(
    'builds on a replica set that its health check initiates',
    async () => {
      const test = `mongo --quiet --eval "rs.status().ok || rs.initiate({ _id: 'rs', members: [{ _id: 0, host: 'host.docker.internal:27017' }] })"`;
      const db = {
        ...{ image: 'mongo:5.0', command: '--replSet rs', ports: ['27017:27017'] },
        ...{
          extra_hosts: ['host.docker.internal:host-gateway'],
          healthcheck: { test, interval: '1s' },
        },
      };
      const project = await up('set', { db }, { '.env': 'MONGODB_URL=mongodb://localhost/shop' });
      const inShop = (
        call,
      ) => `node -e "const c = new (require('mongodb').MongoClient)(process.env.MONGODB_URL + '-test');
      c.db().collection('log').${call}.then((result) => console.log(c.db().databaseName, String(result))).finally(() => c.close())"`;
      const parent = await openDatabase('mongodb', 27017, 'db', { auth: false });
      await expect.poll(() => parent.numbers().catch(String)).toEqual([]);
      expect(await project.prepare(inShop('insertOne({ _id: 4 })'))).toMatch(/^Built/);
      expect(await project.onFork(inShop("distinct('_id')"))).toBe('shop-test 4\n');
    },
  );
});
