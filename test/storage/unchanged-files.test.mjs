// Without reflinks, a later snapshot reads only the files that have changed.
import * as fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { run, sh, until } from '../../scripts/shell.mjs';
import { docker } from '../lab/daemon.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { bytesReadBy, helperIdle, readDuring, rewind, rewindJson } from '../lab/product.mjs';
import { ask, HELPER } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { describeTree } from '../lab/tree.mjs';
import { createFiles, MB, treeOf, volumeOf } from './support.mjs';

const dockerHost = useDockerHost({ type: 'ext4' });

// A file's times prove nothing for a second after it has changed.
const SETTLE_MS = 1200;
const LARGE = 64 * MB;

async function withLargeFile(name) {
  const live = await createFiles(dockerHost, name);
  await sh(`cd "$1"; head -c ${LARGE} /dev/urandom >large; echo 0 >small`, live);
  await sleep(SETTLE_MS);
  await rewindJson('snapshot', name, 'first');
  /** Changes the small file, and takes a snapshot, which must equal the volume. */
  return async function snapshotReads() {
    await sh('date +%N >"$1/small"', live);
    const { bytes, result } = await readDuring(name, 'snapshot', { standby: false });
    expect(describeTree(treeOf(dockerHost, result.snapshots[0]))).toEqual(describeTree(live));
    return bytes < LARGE / 4 ? 'little' : 'all';
  };
}

test('whatever has become of the helper and of the earlier snapshots', async () => {
  const snapshotReads = await withLargeFile('box');
  const folder = scratchFolder('unchanged');
  await sh('cd "$1"; echo other >large; tar -cf other.tar large', folder);
  const newest = async () => (await rewindJson('list', 'box'))[0].name;
  const events = {
    nothing: () => {},
    'a new helper': () => rewind(['helper', 'stop']),
    'a killed helper': async () => process.kill((await ask('status')).pid, 'SIGKILL'),
    renamed: async () => rewindJson('rename', 'box', await newest(), 'renamed'),
    'the newest deleted': async () => rewindJson('delete', 'box', await newest()),
    'the first deleted': () => rewindJson('delete', 'box', 'first'),
    compacted: () => rewindJson('compact', 'box'),
    imported: () => rewindJson('import', 'box', `${folder}/other.tar`, 'other'),
    restored: () => rewindJson('restore', 'box', 'renamed'),
    undone: async () => {
      await rewindJson('restore', 'box', 'other');
      await rewindJson('undo', 'box');
    },
  };
  for (const [event, happen] of Object.entries(events)) {
    await happen();
    expect([event, await snapshotReads()]).toEqual([event, 'little']);
  }
  await rewindJson('verify', 'box');

  for (const { id } of await rewindJson('list', 'box', '--all'))
    await rewindJson('delete', 'box', id);
  expect(fs.readdirSync(`${dockerHost.store}/recent`).join()).not.toContain('.copies');
  expect(await snapshotReads()).toBe('all');
});

test('a helper in a container goes by what one on the host has recorded', async () => {
  await withLargeFile('shared');
  await rewindJson('verify', 'shared', '--record');
  await helperIdle();
  const contained = (...args) =>
    rewind(args, { env: { ...process.env, REWIND_LAUNCHER: 'container' } });
  onTestFinished(() => contained('helper', 'stop'));
  await contained('list');
  const pids = (await docker('top', HELPER, '-o', 'pid')).split('\n').slice(1);
  const bytesRead = () => pids.reduce((sum, pid) => sum + bytesReadBy(pid.trim()), 0);
  const before = bytesRead();
  expect(await contained('snapshot', 'shared', 'second')).toMatchObject({ code: 0 });
  expect(bytesRead() - before).toBeGreaterThan(0);
  expect(bytesRead() - before).toBeLessThan(LARGE / 4);
});

test('a shared file keeps its checksum, and is not read for it again', async () => {
  const snapshotReads = await withLargeFile('summed');
  await snapshotReads();
  const { pid } = await ask('status');
  const [{ name }] = await rewindJson('list', 'summed');
  const before = bytesReadBy(pid);
  await ask('verify', { container: 'summed', name, record: true });
  // Once is for the check itself.
  expect(Math.round((bytesReadBy(pid) - before) / LARGE)).toBe(1);
  expect((await rewindJson('verify', 'summed')).snapshots).toMatchObject([
    { status: 'intact' },
    { status: 'intact' },
  ]);
});

test('a file that verify has found damaged is not shared again', async () => {
  const snapshotReads = await withLargeFile('rotten');
  const [first] = await rewindJson('list', 'rotten');
  await rewindJson('verify', 'rotten', '--record');
  await sh(
    'echo rot 1<>"$1/large"; touch -r "$2/large" "$1/large"',
    ...[treeOf(dockerHost, first), volumeOf(dockerHost, 'rotten')],
  );
  expect((await rewind(['verify', 'rotten'])).code).toBe(1);
  expect(await snapshotReads()).toBe('all');
});

test('Postgres, after a restore by reload and by restart, an undo, and for a checkpoint', async () => {
  const db = await runPostgres('db');
  // Far more than the segments of the log, which do change.
  const size = 400 * MB;
  const filler = `${volumeOf(dockerHost, 'db-data')}/base/filler`;
  await sh(`yes | head -c ${size} >"$1"; chown --reference="$(dirname "$1")" "$1"`, filler);
  await db.query('CREATE TABLE t (n int); INSERT INTO t VALUES (0)');
  await sleep(SETTLE_MS);
  await rewindJson('snapshot', 'db', 'first');
  let count = 0;
  async function expectCheap(verb = 'snapshot') {
    await db.query(`UPDATE t SET n = ${++count}`);
    const { bytes } = await readDuring('db', verb, { name: `s${count}`, standby: false });
    expect(bytes).toBeLessThan(size);
  }
  await expectCheap();
  await expectCheap('checkpoint');
  for (const strategy of ['reload', 'restart']) {
    const params = { container: 'db', name: 's1', restart: strategy === 'restart' };
    expect(await ask('restore', params)).toMatchObject({ strategy });
    expect(await db.column('SELECT n FROM t')).toEqual([1]);
    await expectCheap();
  }
  await rewindJson('undo', 'db');
  await expectCheap();
  for (const n of [3, 4, 5]) {
    await rewindJson('restore', 'db', `s${n}`);
    expect(await db.column('SELECT n FROM t')).toEqual([n]);
  }
  await docker('rm', '-f', 'db');
});

test('after a crash, a write that reached the disk without its times is found', async () => {
  const snapshotReads = await withLargeFile('crashed');
  expect(await snapshotReads()).toBe('little');
  const { filesystem } = dockerHost;
  const large = `${volumeOf(dockerHost, 'crashed')}/large`;
  const inode = fs.statSync(large).ino;
  await helperIdle();
  await rewind(['helper', 'stop']);
  await dockerHost.daemon.stop();
  await until('the disk to be let go', () => filesystem.unmount().then(() => true));
  const block = await run('debugfs', ['-R', `bmap <${inode}> 0`, filesystem.image]);
  await sh(
    'echo lost | dd of="$1" bs=4096 seek="$2" conv=notrunc,fsync status=none',
    ...[filesystem.image, block],
  );
  await filesystem.mount();
  await dockerHost.startDaemon();
  expect(await sh('head -n1 "$1"', large)).toBe('lost');
  expect([await snapshotReads(), await snapshotReads()]).toEqual(['all', 'little']);
});
