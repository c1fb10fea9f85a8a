// Runs the recipes of docs/testing.md, as they stand there.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { SEEDED, withOrders } from '../editor/support/shop.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { PASSWORD, runPostgres } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';
import { ROOT } from '../../scripts/shell.mjs';
import { makeProject } from './project.mjs';

const page = readFileSync(join(ROOT, 'docs/testing.md'), 'utf8');
const blocks = [...page.matchAll(/^`([\w.-]+)`:\n\n```\w+\n(.*?)^```$/gms)];
const recipes = Object.fromEntries(blocks.map(([, name, text]) => [name, text]));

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

test('pretest', async () => {
  const inProject = makeProject({ ...recipes, 'test.mjs': PRINT_AND_SPOIL });
  await database.set('spoiled');
  expect(seen(await inProject(['npm', 'test'], env))).toEqual([`saw ${SEEDED}`]);
});

describe('Vitest', () => {
  // The pool has no error listener, and an idle connection at each restore.
  const files = {
    ...recipes,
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
    makeProject(files)(['node', 'node_modules/vitest/vitest.mjs', 'run', '--no-color'], {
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

test('a CI job', async () => {
  const suite = 'node suite.mjs';
  const scripts = { seed: 'node seed.mjs', 'test:api': suite, 'test:browser': suite };
  const inProject = makeProject({
    ...recipes,
    'package.json': JSON.stringify({ scripts }),
    'seed.mjs': `${QUERY} await query("CREATE TABLE orders AS SELECT 'plum' AS item");`,
    'suite.mjs': PRINT_AND_SPOIL,
  });
  const result = await inProject(['sh', 'ci.sh'], { PGPASSWORD: PASSWORD });
  expect(result).toMatchObject({ code: 0 });
  expect(seen(result)).toEqual(['saw plum', 'saw plum']);
});
