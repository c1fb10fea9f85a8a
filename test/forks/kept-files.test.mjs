// Without reflinks, a finished fork's files serve the next fork of its database.
import * as fs from 'node:fs';
import { afterEach, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { run, sh, until } from '../../scripts/shell.mjs';
import { docker } from '../lab/daemon.mjs';
import { openDatabase, runDatabase } from '../lab/databases.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { helperIdle, readDuring, rewind, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { createFiles, MB, volumeOf } from '../storage/support.mjs';
import { column, forkContainers } from './support.mjs';

// A tenth of it holds three of these forks, and not four.
const dockerHost = useDockerHost({ type: 'ext4', size: '8G' }, { keepContainers: true });
const LARGE = 190 * MB;

const references = () => fs.readdirSync(`${dockerHost.store}/forks`);
const recordOf = (id) => JSON.parse(fs.readFileSync(`${dockerHost.store}/forks/${id}`, 'utf8'));
const edit = (id, change) => {
  const record = recordOf(id);
  const text = JSON.stringify({ ...record, kept: { ...record.kept, ...change } });
  fs.writeFileSync(`${dockerHost.store}/forks/${id}`, text);
};
const end = ({ id }) => ask('deleteFork', { fork: id });
const filesOf = ({ container }) =>
  docker('inspect', '-f', '{{(index .Mounts 0).Source}}', container);

async function addLargeFile(folder) {
  await sh(`yes | head -c ${LARGE} >"$1/large"; chown --reference="$1" "$1/large"`, folder);
}

async function fork(params, container = 'db') {
  const { bytes, result } = await readDuring(container, 'createFork', {
    snapshot: 'seeded',
    ...params,
  });
  return { ...result, copied: bytes < LARGE ? 'little' : 'all' };
}

async function keepOne() {
  await end(await fork());
  expect(references()).toHaveLength(1);
}

beforeAll(async () => {
  const db = await runPostgres('db');
  await db.query('CREATE TABLE t (n int); INSERT INTO t VALUES (1)');
  await addLargeFile(`${volumeOf(dockerHost, 'db-data')}/base`);
  await rewindJson('snapshot', 'db', 'seeded');
  await helperIdle();
  await db.query('UPDATE t SET n = 2');
  await ask('snapshot', { container: 'db', name: 'other', standby: false });
});

afterEach(async () => {
  for (const each of await rewindJson('fork', 'list')) await end(each);
  await rewindJson('prune', '--keep', '99');
  await helperIdle();
  expect(references()).toEqual([]);
  const referenced = ['manifests', 'standby'].flatMap((folder) =>
    fs
      .readdirSync(`${dockerHost.store}/${folder}`)
      .map(
        (file) => JSON.parse(fs.readFileSync(`${dockerHost.store}/${folder}/${file}`, 'utf8')).id,
      ),
  );
  expect(fs.readdirSync(`${dockerHost.store}/trees`).sort()).toEqual(referenced.sort());
});

test('the next fork copies only what differs, in a new helper too, and sees no earlier write', async () => {
  const first = await fork();
  await column(first.url, 'UPDATE t SET n = 5; CREATE TABLE extra (); CREATE ROLE r; CHECKPOINT');
  await sh(
    `cd "$1"; echo left >stray; cp -p pg_ident.conf ../time; printf '#changed' 1<>pg_ident.conf
     touch -r ../time pg_ident.conf`,
    await filesOf(first),
  );
  await end(first);
  await rewind(['helper', 'stop']);

  const second = await fork();
  expect([first.copied, second.copied]).toEqual(['all', 'little']);
  const state = `SELECT n::text FROM t UNION ALL SELECT relname FROM pg_class WHERE relname = 'extra'
    UNION ALL SELECT rolname FROM pg_roles WHERE rolname = 'r'`;
  expect(await column(second.url, state)).toEqual(['1']);
  const files = await filesOf(second);
  expect(fs.existsSync(`${files}/stray`)).toBe(false);
  expect(fs.readFileSync(`${files}/pg_ident.conf`, 'utf8')).not.toContain('#changed');
  await end(second);

  await end(await fork({ snapshot: 'other' }));
  const third = await fork({ snapshot: 'other' });
  expect([third.copied, await column(third.url, state)]).toEqual(['little', ['2']]);
});

test('marks, the workers’ forks and a snapshot of a fork copy only what differs', async () => {
  for (const [run, copied] of ['all', 'little'].entries()) {
    const main = await fork();
    await column(main.url, `UPDATE t SET n = n + ${10 + run}`);
    expect((await readDuring('db', 'markFork', { fork: main.id })).bytes).toBeLessThan(LARGE);
    const workers = [await fork({ like: main.id }), await fork({ like: main.id })];
    expect([main, ...workers].map((each) => each.copied)).toEqual([copied, copied, copied]);
    for (const { id, url } of [main, ...workers]) {
      expect(await column(url, 'UPDATE t SET n = -n RETURNING n')).toEqual([-11 - run]);
      expect((await readDuring('db', 'resetFork', { fork: id })).bytes).toBeLessThan(LARGE);
      expect(await column(url, 'SELECT n FROM t')).toEqual([11 + run]);
    }
    const taking = { container: main.id, standby: false };
    expect((await readDuring('db', 'snapshot', taking)).bytes).toBeLessThan(LARGE);
    for (const each of [main, ...workers]) await end(each);
    await rewind(['helper', 'stop']);
  }
  await rewindJson('verify', 'db');
});

test('a spare’s files are kept as well, and serve no other database', async () => {
  const cache = await runDatabase('redis', 'cache', 'redis:7.0', { args: ['-v', 'cache:/data'] });
  await cache.query('SET', 'a', '1');
  await addLargeFile(volumeOf(dockerHost, 'cache'));
  await ask('snapshot', { container: 'cache', name: 'seeded', standby: false });
  await keepOne();
  for (const copied of ['all', 'little']) {
    const made = await fork({}, 'cache');
    // A spare is started once a reset has needed a new server.
    const server = await openDatabase('redis', made.port, 'fork');
    await server.query('CONFIG', 'SET', 'maxmemory-policy', 'allkeys-lru');
    await ask('resetFork', { fork: made.id });
    await helperIdle();
    expect([made.copied, (await forkContainers()).length]).toEqual([copied, 2]);
    await end(made);
    expect(references()).toHaveLength(3);
  }
  await rewindJson('delete', 'cache', 'seeded');
  expect(references().map((id) => recordOf(id).kept.owner)).toEqual(['db']);
});

test.each(['sudo', 'container'])(
  'they serve a bind mount, with the %s launcher',
  async (launcher) => {
    const [name, folder] = [`bound-${launcher}`, `${dockerHost.filesystem.path}/${launcher}`];
    const bound = await runPostgres(name, { args: ['-v', `${folder}:/var/lib/postgresql/data`] });
    await bound.query('CREATE TABLE t AS SELECT 1 AS n');
    await addLargeFile(`${folder}/base`);
    await rewind(['helper', 'stop']);
    vi.stubEnv('REWIND_LAUNCHER', launcher);
    try {
      await rewindJson('snapshot', name, 'seeded');
      const changeTimes = new Set();
      for (let run = 0; run < 2; run++) {
        const made = await rewindJson('fork', 'create', name, 'seeded');
        changeTimes.add(fs.statSync(`${await filesOf(made)}/base/large`).ctimeMs);
        expect(await column(made.url, 'UPDATE t SET n = n + 1 RETURNING n')).toEqual([2]);
        await column(made.url, 'CHECKPOINT');
        await rewindJson('fork', 'delete', made.name);
      }
      expect(changeTimes.size).toBe(1);
      await rewindJson('delete', name, 'seeded');
    } finally {
      await rewind(['helper', 'stop']);
      vi.unstubAllEnvs();
    }
  },
);

test('a fork that begins empty takes none of them', async () => {
  await keepOne();
  const empty = await ask('createFork', { container: 'db', empty: true });
  expect(fs.existsSync(`${await filesOf(empty)}/base/large`)).toBe(false);
});

test('they stay within a tenth of the disk, and show in the reports', async () => {
  const totalOf = async () => (await ask('measure', { container: 'db' }))[0].disk.totalBytes;
  const forks = [await fork(), await fork(), await fork(), await fork()];
  const before = await totalOf();
  for (const each of forks) await end(each);
  const kept = references().reduce((sum, id) => sum + recordOf(id).kept.bytes, 0);
  const { blocks, bsize } = fs.statfsSync(dockerHost.store);
  expect(kept).toBeGreaterThan(2 * LARGE);
  expect(kept).toBeLessThanOrEqual((blocks * bsize) / 10);
  expect(Math.abs((await totalOf()) - before - kept)).toBeLessThan(5 * MB);
  expect(await ask('doctor')).toContainEqual(
    expect.objectContaining({ name: 'Kept files', bytes: kept }),
  );
});

test('they make way for a snapshot before any standby does', async () => {
  await addLargeFile(await createFiles(dockerHost, 'box'));
  await rewindJson('restore', 'db', 'seeded');
  await keepOne();
  await helperIdle();
  const standbys = fs.readdirSync(`${dockerHost.store}/standby`);
  const { path, freeBytes } = dockerHost.filesystem;
  onTestFinished(() => fs.rmSync(`${path}/ballast`, { force: true }));
  await run('fallocate', ['-l', String((await freeBytes()) - LARGE / 2), `${path}/ballast`]);
  await ask('snapshot', { container: 'box', standby: false });
  expect([references(), fs.readdirSync(`${dockerHost.store}/standby`)]).toEqual([[], standbys]);
  fs.rmSync(`${path}/ballast`);
});

test.for([
  ['from before the machine restarted', { boot: 'another' }],
  ['more than a week old', { at: new Date(Date.now() - 8 * 24 * 3600_000).toISOString() }],
])('a helper deletes those %s', async ([, change]) => {
  await keepOne();
  await rewind(['helper', 'stop']);
  edit(references()[0], change);
  await rewindJson('list');
  await helperIdle();
  expect(references()).toEqual([]);
});

test('those of a fork whose helper was killed are not kept', async () => {
  await keepOne();
  await fork();
  process.kill((await ask('status')).pid, 'SIGKILL');
  await until('the watchdog to clean up', () => references().length === 0);
  expect((await fork()).copied).toBe('all');
});

test('once the filesystem has been mounted anew, all of them is compared', async () => {
  await keepOne();
  const { filesystem, store } = dockerHost;
  const { ino } = fs.statSync(`${store}/trees/${references()[0]}/0/base/large`);
  await rewind(['helper', 'stop']);
  await dockerHost.daemon.stop();
  await until('the disk to be let go', () => filesystem.unmount().then(() => true));
  const block = await run('debugfs', ['-R', `bmap <${ino}> 0`, filesystem.image]);
  await sh(
    'echo lost | dd of="$1" bs=4096 seek="$2" conv=notrunc,fsync status=none',
    ...[filesystem.image, block],
  );
  await filesystem.mount();
  await dockerHost.startDaemon();
  const firstLine = (tree) => sh('head -n1 "$1/base/large"', tree);
  expect(await firstLine(`${store}/trees/${references()[0]}/0`)).toBe('lost');
  expect(await firstLine(await filesOf(await fork()))).toBe('y');
});
