// Building a snapshot from migrations.
import { existsSync, readFileSync, rmSync, utimesSync } from 'node:fs';
import { afterEach, beforeAll, describe, expect, test } from 'vitest';
import { makeProject } from '../api/project.mjs';
import { startedAt } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { POOLS } from '../lab/pools.mjs';
import { CLI, rewind, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { write } from '../servers/support.mjs';
import { ROOT } from '../../scripts/shell.mjs';
import { api, column, leaseFork, MIGRATE, remains, seededPostgres } from './support.mjs';

const dockerHost = useDockerHost({}, { keepContainers: true });
let parent, started;

beforeAll(async () => {
  parent = await seededPostgres('db', { initialises: true });
  started = await startedAt('db');
});
afterEach(async () => {
  expect([await parent.column('TABLE t'), await startedAt('db')]).toEqual([[0], started]);
});

function project(name, sql = 'CREATE TABLE made AS SELECT 1') {
  const inProject = makeProject({ 'migrate.mjs': MIGRATE, 'migrations/1.sql': sql, runs: '' });
  const words = ['node', CLI, 'prepare', 'db', name, '--json', '--inputs', 'migrations/*.sql'];
  const start = (flags = [], options) =>
    inProject([...words, ...flags, '--', 'node', 'migrate.mjs'], {}, options);
  return Object.assign(inProject, {
    start,
    prepare: async (...flags) => JSON.parse((await start(flags)).stdout),
    runs: () => readFileSync(`${inProject.folder}/runs`).length,
  });
}

async function inSnapshot(name, sql) {
  const fork = await leaseFork('db', name);
  return column(fork.url, sql).finally(() => fork.close());
}
const TABLES = "SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1";
const idsOf = async (name) =>
  (await rewindJson('list', 'db')).filter((each) => each.name === name).map(({ id }) => id);

test('it builds from an empty database, and again only when an input has changed', async () => {
  const { prepare, runs, write, folder } = project('built');
  const first = await prepare();
  expect(first).toMatchObject({ built: true, name: 'built', warnings: [] });
  expect(await inSnapshot('built', TABLES)).toEqual(['made']);

  utimesSync(`${folder}/migrations/1.sql`, 0, 0);
  const since = String(Date.now() / 1000);
  expect(await prepare()).toMatchObject({ built: false, id: first.id });
  const until = String(Date.now() / 1000);
  expect(await docker('events', '--since', since, '--until', until, '-f', 'event=create')).toBe('');
  expect(await project('built').prepare()).toMatchObject({ built: false, id: first.id });
  expect(runs()).toBe(1);

  write('migrations/2.sql', 'CREATE TABLE more ()');
  const second = await prepare();
  expect(await idsOf('built')).toEqual([second.id]);
  expect(await inSnapshot('built', TABLES)).toEqual(['made', 'more']);
  rmSync(`${folder}/migrations/2.sql`);
  expect([(await prepare()).built, runs()]).toEqual([true, 3]);
  expect((await prepare('--env', 'DATABASE_URL', '--env', 'DIRECT_URL')).built).toBe(true);
  expect(await remains(dockerHost)).toEqual([]);
});

test('it can begin with a snapshot, and follows that', async () => {
  const { prepare } = project('on top');
  await rewindJson('snapshot', 'db', 'base');
  await prepare('--from-snapshot', 'base');
  expect(await inSnapshot('on top', TABLES)).toEqual(['made', 't']);
  expect((await prepare('--from-snapshot', 'base')).built).toBe(false);
  await rewindJson('snapshot', 'db', 'base', '--force');
  expect((await prepare('--from-snapshot', 'base')).built).toBe(true);
});

test('a command that fails leaves no snapshot, and takes none away', async () => {
  const { prepare, start, write } = project('fragile', 'CREATE TABLE half (); NONSENSE');
  const { code, stdout, stderr } = await start();
  expect([code, JSON.parse(stdout).error.code]).toEqual([1, 'commandFailed']);
  expect(stderr).toContain('syntax error');
  expect([await idsOf('fragile'), await remains(dockerHost)]).toEqual([[], []]);

  write('migrations/1.sql', 'SELECT 1');
  const { id } = await prepare();
  write('migrations/1.sql', 'NONSENSE');
  expect((await start()).code).toBe(1);
  expect(await idsOf('fragile')).toEqual([id]);
});

test('several at the same time build once', async () => {
  const { prepare, runs } = project('shared');
  const results = await Promise.all([prepare(), prepare(), prepare()]);
  expect(results.map(({ built }) => built).sort()).toEqual([false, false, true]);
  expect([new Set(results.map(({ id }) => id)).size, runs()]).toEqual([1, 1]);
});

test('one that is killed leaves nothing, and does not hold up the next', async () => {
  const { prepare, start, runs, write } = project('killed', 'SELECT pg_sleep(100)');
  let child;
  const killed = start([], { onSpawn: (spawned) => (child = spawned) });
  await expect.poll(runs).toBe(1);
  child.kill('SIGKILL');
  await killed;
  await expect.poll(() => remains(dockerHost)).toEqual([]);
  expect(await idsOf('killed')).toEqual([]);
  write('migrations/1.sql', 'SELECT 1');
  expect((await prepare()).built).toBe(true);
});

describe('a command is not blamed for the end of its fork', () => {
  const deleteFork = async () =>
    rewindJson('fork', 'delete', (await rewindJson('fork', 'list'))[0].id);
  const killHelper = async () =>
    process.kill((await rewindJson('helper', 'status')).pid, 'SIGKILL');

  /** Runs a command that exits with `code` once `end` has taken its fork away. */
  async function cutShort(words, end, code) {
    const script = `: > began; until [ -e ended ]; do sleep 0.1; done; exit ${code}`;
    const inProject = makeProject({ input: '' });
    const outcome = inProject(['node', CLI, ...words, '--', 'sh', '-c', script]);
    await expect.poll(() => existsSync(`${inProject.folder}/began`)).toBe(true);
    await end();
    await expect.poll(() => remains(dockerHost)).toEqual([]);
    inProject.write('ended', '');
    return outcome;
  }

  test.each([
    ['is deleted', 3, deleteFork, 'forkNotFound', 'its fork ended while the command ran'],
    ['is deleted', 0, deleteFork, 'forkNotFound', 'its fork ended while the command ran'],
    ['loses its helper', 3, killHelper, 'helperDied', 'A new one has finished or taken back'],
    ['loses its helper', 0, killHelper, 'helperDied', 'A new one has finished or taken back'],
  ])('by prepare, when that %s and the command exits with %i', async (_, exit, end, code, text) => {
    const words = ['prepare', 'db', 'cut short', '--json', '--inputs', 'input'];
    const { error } = JSON.parse((await cutShort(words, end, exit)).stdout);
    expect(error).toMatchObject({ code, message: expect.stringContaining(text) });
    expect(await idsOf('cut short')).toEqual([]);
  });

  test('by run, which keeps its exit code', async () => {
    const words = ['run', 'db', 'seeded', '--fork'];
    for (const end of [deleteFork, killHelper])
      expect(await cutShort(words, end, 3)).toMatchObject({
        code: 3,
        stderr: expect.stringContaining('ended while the command ran'),
      });
    expect(await rewind([...words, '--', 'false'])).toMatchObject({
      code: 1,
      stderr: expect.not.stringContaining('Warning'),
    });
  });
});

test('a snapshot that was taken by hand is replaced only with --force', async () => {
  const { id } = await rewindJson('snapshot', 'db', 'by hand');
  const { prepare, runs } = project('by hand');
  expect((await prepare()).error.code).toBe('nameTaken');
  expect([await idsOf('by hand'), runs()]).toEqual([[id], 0]);
  expect((await prepare('--force')).built).toBe(true);
});

test('a pattern that matches nothing, and a command that ignores the fork, are refused', async () => {
  const options = { cwd: project().folder, command: 'true' };
  await expect(api.prepare('db', 'odd', { ...options, inputs: 'migration/*' })).rejects.toThrow(
    'matches "migration/*"',
  );
  await expect(api.prepare('db', 'odd', { ...options, inputs: 'migrations' })).rejects.toThrow(
    'never connected',
  );
  expect([await idsOf('odd'), await remains(dockerHost)]).toEqual([[], []]);
});

test.for([
  [
    'mysql',
    'mariadb:10.11',
    "await (await (await import('mysql2/promise')).createPool(url)).query('CREATE TABLE log (n int)');",
  ],
  ['mongodb', 'mongo:5.0', ''],
  ['redis', 'redis:7.0', ''],
])('it builds for %s, from %s', async ([kind, image, migrate], { skip }) => {
  if (lacksImage(image)) skip();
  const live = await runDatabase(kind, kind, image, { initialises: true });
  await write(live, 1);
  const script = `import { POOLS } from './test/lab/pools.mjs';
    const url = process.env.SEED_URL;
    ${migrate}
    await (await POOLS.${kind}(url)).write(7);
    process.exit();`;
  const command = ['node', '--input-type=module', '-e', script];
  await api.prepare(kind, 'built', { inputs: 'package.json', command, env: 'SEED_URL', cwd: ROOT });
  const pool = await POOLS[kind]((await leaseFork(kind, 'built')).url);
  expect([await pool.numbers(), await live.numbers()]).toEqual([[7], [1]]);
  await pool.end();
  await rewindJson('restore', kind, 'built');
  expect(await live.numbers()).toEqual([7]);
  await docker('rm', '-f', kind);
});
