// Runs the recipes of docs/testing.md, as they stand there.
import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { SEEDED, withOrders } from '../editor/support/shop.mjs';
import { MIGRATE } from '../forks/support.mjs';
import { docker } from '../lab/daemon.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { PASSWORD, runPostgres } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';
import { HELPER } from '../lab/rpc.mjs';
import { ROOT } from '../../scripts/shell.mjs';
import { makeProject } from './project.mjs';

const page = readFileSync(join(ROOT, 'docs/testing.md'), 'utf8');

/** The files under a heading, by name. */
function recipesIn(heading) {
  const section = page.split(/^#+ /m).find((each) => each.startsWith(`${heading}\n`));
  const blocks = [...section.matchAll(/^`([\w.-]+)`:\n\n```\w+\n(.*?)^```$/gms)];
  return Object.fromEntries(blocks.map(([, name, text]) => [name, text]));
}

const QUERY = `
  import pg from 'pg';
  async function query(sql) {
    const client = new pg.Client({ host: '127.0.0.1', user: 'postgres' });
    await client.connect();
    return (await client.query(sql).finally(() => client.end())).rows.map(({ item }) => item).sort();
  }
  const takeAll = () => query('DELETE FROM orders RETURNING item');`;
const PRINT_AND_SPOIL = `${QUERY} console.log('saw', String(await takeAll()));`;
const seen = ({ stdout }) => stdout.match(/^saw .*$/gm);

let dockerHost, database, env;

beforeAll(async () => {
  dockerHost = await startDockerHost();
  database = await withOrders(await runPostgres('db'));
  await rewindJson('snapshot', 'db', 'seeded');
  env = { PGPORT: database.port, PGPASSWORD: PASSWORD };
});
afterAll(() => dockerHost?.stop());

describe('on forks', () => {
  const TAKE_ALL = (expected) => `
    const pool = new (require('pg').Pool)({ connectionString: process.env.DATABASE_URL });
    afterAll(() => pool.end());
    test.each([1, 2])('%i', async () => {
      const { rows } = await pool.query('DELETE FROM orders RETURNING item');
      expect(rows.map(({ item }) => item).sort()).toEqual(${JSON.stringify(expected)});
    });`;
  const summary = ({ code, stdout, stderr }) =>
    code === 0 ? /\d+ passed(?!.*\d+ passed)/s.exec(stdout + stderr)?.[0] : stdout + stderr;

  beforeAll(() => database.set('my own'));
  afterEach(async () => expect(await database.items()).toEqual(['my own']));

  test.each([
    ['Fresh data for every test', ['vitest', 'run', '--globals']],
    ['Jest', ['jest']],
  ])('%s', async (heading, command) => {
    const files = { 'package.json': '{}', 'orders.test.js': TAKE_ALL(SEEDED) };
    const inProject = makeProject({ ...recipesIn(heading), ...files });
    expect(summary(await inProject(['npx', ...command]))).toBe('2 passed');
  });

  test('a new clone needs only Compose and npm', async () => {
    const db = { image: 'postgres:15', environment: { POSTGRES_PASSWORD: PASSWORD } };
    const scripts = { seed: 'node migrate.mjs', test: 'vitest run --globals' };
    const inProject = makeProject({
      ...recipesIn('A seed that is never stale'),
      'compose.yaml': JSON.stringify({ name: 'clone', services: { db } }),
      'package.json': JSON.stringify({ scripts }),
      'migrate.mjs': MIGRATE,
      'migrations/1.sql': "CREATE TABLE orders AS SELECT 'plum' AS item",
      'orders.test.js': TAKE_ALL(['plum']),
    });
    // A container's exact name would come before the service.
    await docker('rename', 'db', 'aside');
    onTestFinished(() => docker('rename', 'aside', 'db'));
    expect(summary(await inProject(['sh', 'ci.sh']))).toBe('2 passed');
    expect((await inProject(['sh', 'prepare.sh'])).stdout).toBe(
      '"seeded" of clone-db-1 is up to date.\n',
    );
    await inProject(['docker', 'compose', 'down']);
  });

  test('pytest, with xdist', async () => {
    const recipes = recipesIn('Any language');
    const inProject = makeProject({
      ...recipes,
      'conftest.py': `${recipes['conftest.py']}
@pytest.fixture(autouse=True)
def admin_user():
    import psycopg
    with psycopg.connect(host="localhost", user="postgres") as admin:
        admin.execute("CREATE ROLE boss")`,
      'test_orders.py': `
import psycopg, pytest
connection = psycopg.connect(host="localhost", user="postgres", autocommit=True)

@pytest.fixture(scope="session", autouse=True)
def schema():
    connection.execute("CREATE TABLE made AS SELECT 1")

@pytest.mark.parametrize("n", range(8))
def test_takes_all(n):
    assert connection.execute("DELETE FROM made").rowcount == 1
    rows = connection.execute("DELETE FROM orders RETURNING item").fetchall()
    assert sorted(item for (item,) in rows) == ${JSON.stringify(SEEDED)}
    open(f"port-{connection.info.port}", "w").close()`,
    });
    const PATH = `${inProject.folder}/bin:${process.env.PATH}`;
    inProject.write('pytest.ini', '[pytest]\nfilterwarnings = error');
    inProject.write('bin/.keep', '');
    symlinkSync('/usr/bin/python3', `${inProject.folder}/bin/python3`);
    expect(summary(await inProject(['sh', 'test.sh'], { ...env, PATH }))).toBe('8 passed');
    expect(readdirSync(inProject.folder).filter((name) => /^port-/.test(name))).toHaveLength(2);
    expect(await rewindJson('fork', 'list')).toEqual([]);
  });

  test('a runner that asks only for a URL and for resets', async () => {
    const script = `const ask = async (path) => (await fetch(process.env.REWIND_FORKS + path, { method: 'POST' })).json();
      const client = new (await import('pg')).Client((await ask('/gw0')).url);
      await client.connect();
      for (const _ of 'ab') console.log((await ask('/gw0/reset').then(() => client.query('DELETE FROM orders'))).rowCount + '');
      await client.end();`;
    const words = ['npx', 'db-rewind', 'run', 'db', 'seeded', '--fork', '--', 'node', 'run.mjs'];
    expect((await makeProject({ 'run.mjs': script })(words)).stdout).toBe(
      `${SEEDED.length}\n`.repeat(2),
    );
  });

  test('node:test', async () => {
    const head = "const { test, after: afterAll } = require('node:test');";
    const inProject = makeProject({
      ...recipesIn('node:test'),
      'orders.test.cjs': `${head} const pool = new (require('pg').Pool)({ connectionString: process.env.DATABASE_URL });
        afterAll(() => pool.end());
        for (const name of 'ab') test(name, async () => require('assert').equal((await pool.query('DELETE FROM orders')).rowCount, ${SEEDED.length}));`,
    });
    const { stdout } = await inProject(/Run `(node .*?)`/.exec(page)[1].split(' '));
    expect(stdout).toMatch(/pass 2\n. fail 0/);
  });

  test('Playwright', async () => {
    const files = {
      ...recipesIn('Playwright'),
      'package.json': JSON.stringify({ scripts: { start: 'node server.mjs' } }),
      'server.mjs': `${QUERY} (await import('node:http')).createServer(async (_, response) => response.end(String(await takeAll()))).listen(3000);`,
      'orders.spec.js': `const { test, expect } = require('@playwright/test');
        for (const name of 'ab') test(name, async ({ request }) => expect(await (await request.get('/')).text()).toBe('${SEEDED}'));`,
    };
    const inProject = makeProject(files, ['@playwright/test@latest']);
    expect(summary(await inProject(['npx', 'playwright', 'test'], env))).toBe('2 passed');
  });

  test('the Node API, on a Node that has "await using"', async () => {
    const { folder } = makeProject(recipesIn('Node API'));
    const mounts = [
      '/run/docker.sock:/var/run/docker.sock',
      `${ROOT}:${ROOT}:ro`,
      `${folder}:/app`,
    ];
    const printed = await docker(
      ...['run', '--rm', ...mounts.flatMap((each) => ['-v', each])],
      ...['node:24-bookworm-slim', 'node', '/app/script.mjs'],
    );
    await docker('rm', '--force', HELPER);
    expect(printed).toBe(String(SEEDED.length));
  });
});

test('around a command that runs in another container', async () => {
  const app = {
    ...{ image: 'node:24-bookworm-slim', network_mode: 'host', environment: env },
    ...{ volumes: [`${ROOT}:${ROOT}:ro`, '.:/app'], working_dir: '/app' },
    // The lab's image has no npm.
    entrypoint: ['node', 'test.mjs'],
  };
  const inProject = makeProject({
    ...recipesIn('Around a command'),
    'compose.yaml': JSON.stringify({ name: 'around', services: { app } }),
    'test.mjs': PRINT_AND_SPOIL,
  });
  await database.set('my own');
  expect(seen(await inProject(['sh', 'preserved.sh']))).toEqual([`saw ${SEEDED}`]);
  expect(await database.items()).toEqual(['my own']);
});

test('before a command', async () => {
  const recipes = recipesIn('Before a command');
  const files = { ...recipes, 'test.mjs': PRINT_AND_SPOIL };
  const browser = {
    'package.json': JSON.stringify({ scripts: { 'test:browser': 'node test.mjs' } }),
  };
  await database.set('spoiled');
  expect(seen(await makeProject(files)(['npm', 'test'], env))).toEqual([`saw ${SEEDED}`]);
  const inProject = makeProject({ ...files, ...browser });
  expect(seen(await inProject(['sh', 'restored.sh'], env))).toEqual([`saw ${SEEDED}`]);
});

describe('before each test', () => {
  // The pool has no error listener, and an idle connection at each restore.
  const files = {
    ...recipesIn('Before each test'),
    'orders.test.mjs': `
      import pg from 'pg';
      import { expect, test } from 'vitest';
      const pool = new pg.Pool({ host: '127.0.0.1', user: 'postgres' });
      test.each([1, 2])('%i', async () => {
        const { rows } = await pool.query('DELETE FROM orders RETURNING item');
        expect(rows.map(({ item }) => item).sort()).toEqual(${JSON.stringify(SEEDED)});
        if (!process.env.INTERRUPT) return;
        process.kill(process.ppid, 'SIGINT');
        await new Promise(() => {});
      });`,
  };
  const vitest = (more) =>
    makeProject(files)(['node', 'node_modules/vitest/vitest.mjs', 'run'], {
      ...env,
      ...more,
    });
  const PASSED = { code: 0, stdout: expect.stringContaining('2 passed') };

  test('gives the data back, also after a run that was interrupted', async () => {
    await database.set('my own');
    expect((await vitest({ INTERRUPT: '1' })).code).not.toBe(0);
    expect(await database.items()).toEqual([]);
    expect(await vitest()).toMatchObject(PASSED);
    expect(await database.items()).toEqual(['my own']);
    expect((await rewindJson('list', 'db')).map(({ name }) => name)).toEqual(['seeded']);
  });

  test('keeps the work that followed a restore by hand', async () => {
    await vitest({ INTERRUPT: '1' });
    await rewindJson('restore', 'db', 'before the tests');
    await database.set('newer work');
    expect(await vitest()).toMatchObject(PASSED);
    expect(await database.items()).toEqual(['newer work']);
    expect((await rewindJson('list', 'db'))[0].name).toMatch(/^before the tests, \d/);
  });
});
