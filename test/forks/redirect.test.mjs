// Projects as they are: one small suite for each way of giving an address.
import { hostname } from 'node:os';
import { afterEach, beforeAll, describe, expect, test } from 'vitest';
import { makeProject } from '../api/project.mjs';
import { docker, NO_SECCOMP } from '../lab/daemon.mjs';
import { hostFile } from '../lab/containers.mjs';
import { PASSWORD, runPostgres } from '../lab/postgres.mjs';
import { CLI, rewindJson } from '../lab/product.mjs';
import { HELPER } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { ROOT, run } from '../../scripts/shell.mjs';
import { column, leaseFork, remains, seededPostgres } from './support.mjs';

const dockerHost = useDockerHost({}, { keepContainers: true });
const URL = `postgres://postgres:${PASSWORD}@localhost/postgres`;
const LOGIN = { PGUSER: 'postgres', PGPASSWORD: PASSWORD };
let parent, other;

beforeAll(async () => {
  parent = await seededPostgres('db', { port: 5432, bridge: true });
  await parent.query("CREATE ROLE app LOGIN PASSWORD 'pw'");
  await parent.query('CREATE DATABASE app_test');
  await parent.query(
    `CREATE SCHEMA s; CREATE TABLE s.t AS SELECT unnest(ARRAY['app', 'rival']) AS tenant;
    ALTER TABLE s.t ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON s.t USING (tenant = current_user);
    GRANT USAGE ON SCHEMA s TO app; GRANT ALL ON s.t TO app`,
    { database: 'app_test' },
  );
  await rewindJson('snapshot', 'db', 'tenants');
  other = await runPostgres('other');
  await other.query('CREATE TABLE t AS SELECT 7 AS n');
  // This lab's own copy, in its own mounts.
  const hosts = hostFile(`127.0.0.1 localhost ${hostname()}\n127.0.0.1 db.internal.test\n`);
  await run('mount', ['--bind', hosts, '/etc/hosts']);
});
afterEach(async () => {
  await expect.poll(() => remains(dockerHost)).toEqual([]);
  expect(await parent.column('TABLE t')).toEqual([0]);
});

const outcome = ({ code, stdout, stderr }) =>
  code === 0 && !/Your own/.test(stderr) ? stdout : stdout + stderr;
const onFork = async (files, words, env, snapshot = 'seeded') =>
  outcome(
    await makeProject(files)(['node', CLI, 'run', 'db', snapshot, '--fork', '--', ...words], env),
  );

// Each deletes what it finds, and must find the snapshot's row.
const TAKE = `async function take(options) {
    const client = new (require('pg').Client)(options);
    await client.connect();
    return (await client.query('DELETE FROM t RETURNING n').finally(() => client.end())).rows[0].n;
  }
  const login = { user: 'postgres', password: '${PASSWORD}' };
  const { execSync, spawn } = require('child_process');`;
const PSQL = "psql -Atqc 'DELETE FROM t RETURNING n'";
const WAYS = {
  'a literal': "take({ ...login, host: '127.0.0.1', port: 5432 })",
  IPv6: "take({ ...login, host: '::1', port: 5432 })",
  'the machine’s name': "take({ ...login, host: require('os').hostname(), port: 5432 })",
  'a name from the hosts file': "take({ ...login, host: 'db.internal.test', port: 5432 })",
  'the driver’s default': 'take(login)',
  'a JSON file': "take(require('./config.json'))",
  'a pair of variables': 'take({ ...login, host: process.env.DB_HOST, port: process.env.DB_PORT })',
  'a .env that overrides':
    "(require('dotenv').config({ override: true }), take(process.env.DATABASE_URL))",
  'postgres.js, in an ES module': "Number(execSync('node postgres.mjs'))",
  'a thread':
    "new Promise((resolve) => new (require('worker_threads').Worker)('./thread.cjs').on('message', resolve))",
  'a thread that shares variables':
    "new Promise((resolve) => (({ Worker, SHARE_ENV }) => new Worker('./thread.cjs', { env: SHARE_ENV }))(require('worker_threads')).on('message', resolve))",
  'a child with no variables':
    "new Promise((resolve) => spawn(process.execPath, ['child.cjs'], { env: {} }).stdout.on('data', (text) => resolve(Number(text))))",
  'psql, by its own defaults': `Number(execSync("${PSQL} -h localhost", { env: { ...process.env, ...${JSON.stringify(LOGIN)} } }))`,
  'psql, with a URL that was set late': `Number(execSync("${PSQL} $LATE", { env: { ...process.env, LATE: '${URL.replace('localhost', 'localhost:5432')}' } }))`,
};
const FILES = {
  'package.json': '{}',
  'config.json': JSON.stringify({
    host: 'localhost',
    port: 5432,
    user: 'postgres',
    password: PASSWORD,
  }),
  '.env': `DATABASE_URL=${URL.replace('localhost', 'localhost:5432')}`,
  'postgres.mjs': `const sql = (await import('postgres')).default('${URL}', { port: 5432 });
    console.log(String((await sql\`DELETE FROM t RETURNING n\`.finally(() => sql.end()))[0].n));`,
  'thread.cjs': `${TAKE} take(require('./config.json')).then((n) => require('worker_threads').parentPort.postMessage(n));`,
  'child.cjs': `${TAKE} take(require('./config.json')).then((n) => console.log(String(n)));`,
  'ways.test.js': `${TAKE}
    ${Object.entries(WAYS)
      .map(
        ([name, code]) =>
          `test(${JSON.stringify(name)}, async () => expect(await ${code}).toBe(1), 60000);`,
      )
      .join('\n')}
    test('another server', async () => expect(String(execSync(\`psql -Atc 'TABLE t' \${process.env.OTHER_URL}\`))).toBe('7\\n'), 60000);
    afterAll(() => take(login).catch(() => {}));`,
};

test.each([
  ['Vitest', ['vitest', 'run', '--globals']],
  ['Vitest’s threads', ['vitest', 'run', '--globals', '--pool=threads']],
  ['Vitest’s VM contexts', ['vitest', 'run', '--globals', '--pool=vmForks']],
  ['Jest', ['jest']],
])('under %s, every way to the parent leads to the fork', async (_, [program, ...args]) => {
  const options = "{ database: 'db', snapshot: 'seeded' }";
  const inProject = makeProject({
    ...FILES,
    'vitest.config.mjs': `import { rewind } from 'db-rewind/vitest'; export default { plugins: [rewind(${options})] };`,
    'jest.config.js': `module.exports = require('db-rewind/jest').rewind(${options});`,
  });
  const env = {
    DB_HOST: 'localhost',
    DB_PORT: '5432',
    OTHER_URL: URL.replace('localhost', `localhost:${other.port}`),
  };
  const { code, stdout, stderr } = await inProject(
    ['node', `node_modules/.bin/${program}`, ...args],
    env,
  );
  expect([code, stdout + stderr]).toEqual([
    0,
    expect.stringContaining(`${Object.keys(WAYS).length + 1} passed`),
  ]);
  expect(stderr).not.toContain('Your own');
});

describe('a URL that is set after Rewind has begun keeps its role and database', () => {
  const LATE = 'postgres://app:pw@localhost/app_test';
  const OPTIONS = "{ database: 'db', snapshot: 'tenants' }";
  const GLOBAL = "{ globalSetup: './global.cjs' }";
  const vitest = (more) => ({
    'vitest.config.mjs': `import { rewind } from 'db-rewind/vitest';
      export default { plugins: [rewind(${OPTIONS})], test: { globals: true, ...${more} } };`,
  });
  const jest = (more) => ({
    'jest.config.js': `module.exports = require('db-rewind/jest').rewind(${OPTIONS}, ${more});`,
  });
  const project = (name) => `{ test: { name: '${name}', globals: true, ...${GLOBAL} } }`;
  const [VITEST, JEST] = ['node_modules/.bin/vitest run', 'node_modules/.bin/jest'];

  test.each([
    ['by Vitest’s env', vitest(`{ env: { DATABASE_URL: '${LATE}' } }`), VITEST],
    ['by a global set-up', jest(GLOBAL), JEST],
    [
      'by that of a project',
      vitest(`{ projects: [${project('a')}, { test: { name: 'b', globals: true } }] }`),
      VITEST,
    ],
    [
      'by a script under run --fork',
      jest('{}'),
      `node ${CLI} run db tenants --fork -- env DATABASE_URL=${LATE} ${JEST}`,
    ],
  ])('%s', async (_, config, script) => {
    const inProject = makeProject({
      ...config,
      'package.json': '{}',
      'global.cjs': `module.exports = () => void (process.env.DATABASE_URL = '${LATE}');`,
      'a.test.js': `test('its own rows', async () => {
        const client = new (require('pg').Client)(process.env.DATABASE_URL);
        await client.connect();
        const { rows } = await client.query('DELETE FROM s.t RETURNING tenant').finally(() => client.end());
        expect(rows).toEqual([{ tenant: 'app' }]);
      });`,
    });
    const { code, stdout, stderr } = await inProject(['sh', '-c', script]);
    expect([code, stdout + stderr]).toEqual([0, expect.stringMatching(/Tests:? +\d passed/)]);
    expect(stderr).not.toContain('Your own');
  });
});

describe('run --fork', () => {
  test.each([
    ['PG* variables', {}, PSQL, { ...LOGIN, PGHOST: 'localhost' }],
    ['no PGPORT', {}, `${PSQL} -h 127.0.0.1`, LOGIN],
    [
      'a pair',
      {},
      `${PSQL} -h $DB_HOST -p $DB_PORT`,
      { ...LOGIN, DB_HOST: 'db.internal.test', DB_PORT: '5432' },
    ],
    ['a URL in a .env', { '.env': `PG_URL=${URL}` }, `${PSQL} $PG_URL`],
    ['Node, with its options replaced', FILES, 'NODE_OPTIONS=--no-warnings node child.cjs'],
    [
      'Node, with a .env that the shell has sourced',
      {
        ...FILES,
        'a.cjs': `${TAKE} take(process.env.DATABASE_URL).then((n) => console.log(String(n)));`,
      },
      'set -a; . ./.env; node a.cjs',
    ],
  ])('redirects a program that has %s', async (_, files, script, env) => {
    expect(await onFork(files, ['sh', '-c', script], env)).toBe('1\n');
  });

  test('a project keeps its role, database, scheme and options', async () => {
    const script = `import os, psycopg
url = os.environ["DATABASE_URL"]
print(url.split("://")[0], psycopg.connect(url.replace("+asyncpg", "")).execute("TABLE t").fetchall())`;
    const DATABASE_URL =
      'postgresql+asyncpg://app:pw@localhost/app_test?sslmode=disable&options=-csearch_path%3Ds';
    expect(await onFork({}, ['/usr/bin/python3', '-c', script], { DATABASE_URL }, 'tenants')).toBe(
      "postgresql+asyncpg [('app',)]\n",
    );
  });

  test('a Node program gets the .env that it loads, and not the one that Rewind would guess', async () => {
    const files = { '.env': `X=${URL}`, '.env.test': `X=${URL}_test` };
    const script = "require('dotenv').config(); console.log(process.env.X)";
    expect(await onFork(files, ['node', '-e', script])).toBe(`${URL}\n`);
    expect(await onFork(files, ['sh', '-c', 'echo $X'])).toMatch(/@127.0.0.1:\d+\/postgres_test\n/);
  });

  test('Compose still sees the port that it has published', async () => {
    const services = { db: { image: 'postgres:15', ports: ['${DB_PORT}:5432'] } };
    const files = {
      '.env': 'DB_PORT=5432',
      'compose.yaml': JSON.stringify({ name: 'shop', services }),
    };
    const printed = await onFork(files, [
      'sh',
      '-c',
      'echo "tests get $DB_PORT"; docker compose config',
    ]);
    expect(printed).toMatch(/tests get \d{5}\n.*published: "5432"/s);
  });

  test('a stopped parent’s port leads to the fork too', async () => {
    await docker('stop', 'db');
    const printed = await onFork(FILES, ['node', 'child.cjs']);
    await docker('start', 'db');
    await parent.ready();
    expect(printed).toBe('1\n');
  });

  test('in a Dev Container, so do the parent’s names on their network', async () => {
    await docker('network', 'create', 'dev');
    await docker('network', 'connect', '--alias', 'postgres', 'dev', 'db');
    const script = `${TAKE} take({ ...login, host: 'postgres', port: 5432 }).then((n) => console.log(n, process.env.X));`;
    const mounts = ['/run/docker.sock:/var/run/docker.sock', `${ROOT}:/rewind:ro`];
    const printed = await docker(
      ...['run', '--rm', NO_SECCOMP, '--network=dev', '-w', '/rewind', '-e', 'X=postgres://db/a'],
      ...[...mounts.flatMap((each) => ['-v', each]), 'node:24-bookworm-slim'],
      ...['node', 'dist/cli.js', 'run', 'db', 'seeded', '--fork', '--', 'node', '-e', script],
    );
    await docker('rm', '--force', HELPER);
    expect(printed).toMatch(/^1 postgres:..127.0.0.1:\d+\/a$/);
  });
});

test('prepare seeds the fork, whichever way each step takes there', async () => {
  const script = `psql -c 'CREATE TABLE t (n int)' "$DATABASE_URL" && psql -c 'INSERT INTO t VALUES (5)'`;
  const words = [
    'node',
    CLI,
    'prepare',
    'db',
    'built',
    '--inputs',
    'input',
    '--',
    'sh',
    '-c',
    script,
  ];
  const env = { ...LOGIN, PGHOST: 'localhost', DATABASE_URL: URL };
  expect(outcome(await makeProject({ input: '' })(words, env))).toMatch(/^Built/);
  const fork = await leaseFork('db', 'built');
  expect(await column(fork.url, 'TABLE t').finally(() => fork.close())).toEqual([5]);
});

test('an error that nobody catches is a few lines long', async () => {
  const { stderr } = await makeProject({})([
    'node',
    '-e',
    "require('db-rewind').restore('absent')",
  ]);
  expect([stderr.length < 3000, stderr]).toEqual([
    true,
    expect.stringContaining('no container "absent"'),
  ]);
});
