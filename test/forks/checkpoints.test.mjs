// What escapes a redirect can be taken back, and so can a command that cannot be redirected.
import { existsSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { makeProject } from '../api/project.mjs';
import { startedAt } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { CLI, helperIdle, rewind, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { write } from '../servers/support.mjs';
import { sh, until } from '../../scripts/shell.mjs';
import { seededPostgres } from './support.mjs';

const dockerHost = useDockerHost({}, { keepContainers: true });
let parent;

beforeAll(async () => {
  parent = await seededPostgres('db');
});
beforeEach(() => parent.query('DELETE FROM t; INSERT INTO t VALUES (0)'));

/** Past every redirect. */
const direct = (sql) => `docker exec db psql -U postgres -Atqc '${sql}'`;
const USE_FORK = 'psql "$DATABASE_URL" -c "TABLE t"';
const onFork = (script, name = 'db') =>
  rewind(['run', name, 'seeded', '--fork', '--', 'sh', '-c', script]);
const checkpoints = async (name = 'db') =>
  (await rewindJson('list', name, '--all')).filter(({ kind }) => kind === 'checkpoint');
const goBack = (said) =>
  rewindJson(.../To go back to before it: npx db-rewind (.*)/.exec(said)[1].split(' '));

test('one is taken only if the data has changed, stops nothing, and is listed only with --all', async () => {
  const client = await parent.connect();
  onTestFinished(() => client.end());
  expect(await onFork(USE_FORK)).toMatchObject({
    code: 0,
    stderr: expect.not.stringContaining('Warning'),
  });
  const [first] = await checkpoints();
  await parent.query('TABLE t');
  await onFork(USE_FORK);
  expect((await checkpoints())[0]).toMatchObject({ id: first.id, description: 'before a run' });
  await client.query('SET synchronous_commit = off; UPDATE t SET n = 9');
  await onFork(USE_FORK);
  expect((await checkpoints()).map(({ id }) => id)).toEqual([expect.any(String), first.id]);
  expect((await rewindJson('list', 'db')).map(({ name }) => name)).toEqual(['seeded']);
  expect((await rewindJson('restore', 'db', '--dry-run')).name).toBe('seeded');
});

test('data that a restore has put there counts as changed', async () => {
  await onFork('true');
  const [before] = await checkpoints();
  await rewindJson('restore', 'db', 'seeded');
  await onFork('true');
  expect((await checkpoints())[0].id).not.toBe(before.id);
});

test('a command that used the parent alone has failed, and its checkpoint outlives later ones', async () => {
  const { code, stderr } = await onFork(direct('DELETE FROM t'));
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/db, was written to.*never used its fork.*--preserve/s),
  ]);
  for (let round = 0; round < 4; round++) {
    await parent.query(`INSERT INTO t VALUES (${round})`);
    await onFork('true');
  }
  expect((await checkpoints()).map(({ kept }) => kept)).toEqual([
    undefined,
    undefined,
    undefined,
    true,
  ]);
  await goBack(stderr);
  expect(await parent.column('TABLE t')).toEqual([0]);
});

test.each([
  ['a write', 'UPDATE t SET n = 3'],
  ['a commit that is still in memory', 'SET synchronous_commit = off; UPDATE t SET n = 3'],
  ['a new table', 'CREATE TABLE made (); DROP TABLE made'],
])('one that used its fork too keeps its exit code, and is told of %s', async (_, sql) => {
  expect(await onFork(`${USE_FORK}; ${direct(sql)}`)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('db, was written to'),
  });
});

test('the server’s own upkeep is no write', async () => {
  expect(await onFork(direct('ANALYZE t'))).toMatchObject({
    code: 0,
    stderr: expect.not.stringContaining('Warning'),
  });
});

test('prepare saves nothing of a command that used the parent', async () => {
  const words = [
    'prepare',
    'db',
    'built',
    '--inputs',
    'package.json',
    '--',
    'sh',
    '-c',
    direct('DELETE FROM t'),
  ];
  const { code, stderr } = await rewind(words);
  expect([code, (await rewindJson('list', 'db')).length]).toEqual([1, 1]);
  await goBack(stderr);
  expect(await parent.column('TABLE t')).toEqual([0]);
});

test.each([['vitest', 'run', '--globals'], ['jest']])(
  '%s says how to go back',
  async (program, ...args) => {
    const options = "{ database: 'db', snapshot: 'seeded' }";
    const inProject = makeProject({
      'package.json': '{}',
      'vitest.config.mjs': `import { rewind } from 'db-rewind/vitest'; export default { plugins: [rewind(${options})] };`,
      'jest.config.js': `module.exports = require('db-rewind/jest').rewind(${options});`,
      'a.test.js': `test('escapes', () => void require('child_process').execSync("${direct('DELETE FROM t')}"), 60000);`,
    });
    const { stderr } = await inProject(['node', `node_modules/.bin/${program}`, ...args]);
    expect(await parent.column('TABLE t')).toEqual([]);
    await goBack(stderr);
    expect(await parent.column('TABLE t')).toEqual([0]);
  },
);

test('prune calls those of a removed container what they are', async () => {
  await runDatabase('redis', 'gone', 'redis:7.0');
  await rewindJson('snapshot', 'gone', 'seeded');
  await onFork('true', 'gone');
  await docker('rm', '-f', 'gone');
  const prune = (...words) => rewind(['prune', ...words, '--keep', '0', '--dry-run']);
  expect((await prune('gone')).stdout).toMatch(/^Would delete 1 snapshot and 1 checkpoint:/);
  expect((await prune()).stderr).toContain('gone has been removed, and only its checkpoints');
});

test('it says what it lacks, at every run, and still stops nothing', async () => {
  await parent.query('CREATE UNLOGGED TABLE scratch AS SELECT 1');
  onTestFinished(() => parent.query('DROP TABLE scratch'));
  const client = await parent.connect();
  for (let round = 0; round < 2; round++)
    expect((await onFork('true')).stderr).toMatch(/checkpoint of db may lack.*unlogged/);
  expect((await client.query('TABLE scratch').finally(() => client.end())).rowCount).toBe(1);
});

test.for([
  ['mysql', 'mariadb:10.11'],
  ['mongodb', 'mongo:5.0'],
  ['redis', 'redis:7.0'],
])('of %s', async ([kind, image], { skip }) => {
  if (lacksImage(image)) skip();
  const live = await runDatabase(kind, kind, image);
  onTestFinished(() => docker('rm', '-f', kind));
  await rewindJson('snapshot', kind, 'seeded');
  await write(live, 1);
  const started = await startedAt(kind);
  expect((await onFork('true', kind)).stderr).not.toContain('Warning');
  const inProject = makeProject({});
  const running = inProject([
    'node',
    CLI,
    'run',
    kind,
    'seeded',
    '--fork',
    '--',
    'sh',
    '-c',
    ': > began; until [ -e ended ]; do sleep 0.1; done',
  ]);
  await expect.poll(() => existsSync(`${inProject.folder}/began`)).toBe(true);
  await write(live, 2);
  inProject.write('ended', '');
  const { stderr } = await running;
  expect([(await checkpoints(kind)).length, await startedAt(kind)]).toEqual([1, started]);
  await goBack(stderr);
  expect(await live.numbers()).toEqual([1]);
});

test('without the disk for one, nothing runs, and the way out works', async () => {
  await helperIdle();
  const inProject = makeProject({
    'vitest.config.mjs': `import { rewind } from 'db-rewind/vitest';
      export default { plugins: [rewind({ database: 'db', snapshot: 'seeded' })], test: { globalSetup: './ran.mjs' } };`,
    'ran.mjs': "export default () => console.log('something ran');",
    'a.test.js': '',
  });
  const { path } = dockerHost.filesystem;
  const { bavail, bsize } = statfsSync(path);
  // Some kernels' XFS gives less than it reports as free, so the end is found by running into it.
  await sh(
    `fallocate -l $2 "$1" && while fallocate -o $(stat -c %s "$1") -l 1M "$1"; do :; done
    truncate -s -7M "$1"`,
    ...[`${path}/filler`, bavail * bsize - 200e6],
  );
  const { code, stdout, stderr } = await inProject([
    'node',
    'node_modules/.bin/vitest',
    'run',
  ]).finally(() => rmSync(`${path}/filler`));
  expect([code, stdout.includes('something ran'), stdout + stderr]).toEqual([
    ...[1, false],
    expect.stringMatching(/Nothing was run.*not enough room.*docker stop db/s),
  ]);
  const before = await checkpoints();
  await docker('stop', 'db');
  const stopped = await onFork(USE_FORK);
  await docker('start', 'db');
  await parent.ready();
  expect([stopped.code, (await checkpoints())[0].id]).toEqual([0, before[0].id]);
});

describe('run --preserve', () => {
  const words = (script) => ['run', 'db', 'seeded', '--preserve', '--', 'sh', '-c', script];
  const TAKE = direct('DELETE FROM t RETURNING n');
  const names = async () => (await rewindJson('list', 'db')).map(({ name }) => name);

  test('is named for a command that runs in another container', async () => {
    const { code, stderr } = await rewind([
      'run',
      'db',
      'seeded',
      '--fork',
      '--',
      'docker',
      'compose',
      '-f',
      'x.yaml',
      'run',
      'app',
      'npm',
      'test',
    ]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/Nothing was run.*--preserve/s)]);
  });

  test.each([0, 3])('puts the data back after exit code %i', async (code) => {
    expect(await rewind(words(`${TAKE}; exit ${code}`))).toMatchObject({ code, stdout: '1\n' });
    expect([await parent.column('TABLE t'), await names()]).toEqual([[0], ['seeded']]);
  });

  test('two at once take turns', async () => {
    const cwd = scratchFolder('turns');
    const start = () =>
      rewind(words(`${TAKE}; : > began; until [ -e ended ]; do sleep 0.1; done`), { cwd });
    const first = start();
    await until('the first command', () => existsSync(`${cwd}/began`));
    const { clients } = await ask('status');
    const second = start();
    // The command connects, and then the process that asks for its turn.
    await until('the second to wait', async () => {
      const now = await ask('status');
      return now.clients >= clients + 2 && now.operations > 0;
    });
    writeFileSync(`${cwd}/ended`, '');
    const both = await Promise.all([first, second]);
    expect(both).toMatchObject(Array(2).fill({ code: 0, stdout: '1\n' }));
    expect([await parent.column('TABLE t'), await names()]).toEqual([[0], ['seeded']]);
  });

  test.each([
    ['SIGTERM', 1],
    ['SIGKILL', 1],
    ['SIGKILL', -1],
  ])('puts it back after %s, sent to process %i', async (signal, sign) => {
    const inProject = makeProject({});
    let child;
    const spawning = { detached: true, onSpawn: (spawned) => (child = spawned) };
    const ended = inProject(
      ['node', CLI, ...words(`${TAKE}; : > began; exec sleep 1000`)],
      {},
      spawning,
    );
    await expect.poll(() => existsSync(`${inProject.folder}/began`)).toBe(true);
    process.kill(sign * child.pid, signal);
    // Its output stays open for as long as the command runs.
    await ended;
    await expect.poll(() => parent.column('TABLE t').catch(String)).toEqual([0]);
    await expect.poll(names).not.toContain('before the tests');
  });
});
