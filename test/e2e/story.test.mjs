import { readdirSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { runFiles, startedAt, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { FILESYSTEMS } from '../lab/filesystem.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { helperIdle, rewindError, rewindJson } from '../lab/product.mjs';
import { sh } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { describeTree, makeAwkwardTree } from '../lab/tree.mjs';

describe.each(FILESYSTEMS)('on %s', (type) => {
  const dockerHost = useDockerHost({ type });
  const method = type === 'ext4' ? 'copy_file_range' : 'reflink';

  test('a dropped table comes back, any number of times, and undo brings back what was replaced', async () => {
    const db = await runPostgres('db', { bridge: true });
    const names = () => db.column('SELECT name FROM pets ORDER BY 1');
    await db.query(
      "CREATE TABLE pets (id serial, name text); INSERT INTO pets (name) VALUES ('cat'), ('dog')",
    );
    const session = await db.connect();
    const taken = await rewindJson('snapshot', 'db', 'seeded');
    expect(taken).toMatchObject({ name: 'seeded', method, mode: 'freeze', warnings: [] });
    // A snapshot cuts no connection.
    await session.query('SELECT 1');
    const snapshot = `${dockerHost.store}/trees/${taken.id}/0`;
    const asTaken = describeTree(snapshot);

    await db.query('DROP TABLE pets');
    expect(await rewindJson('restore', 'db')).toMatchObject({
      name: 'seeded',
      method,
      restarted: true,
    });
    expect(await names()).toEqual(['cat', 'dog']);
    expect(await db.column("INSERT INTO pets (name) VALUES ('eel') RETURNING id")).toEqual([3]);

    await helperIdle();
    expect((await rewindJson('db')).standby).toMatchObject({
      state: 'ready',
      snapshot: 'seeded',
      settled: true,
    });
    const since = new Date().toISOString();
    expect((await rewindJson('restore', 'db', 'seeded')).fromStandby).toBe(true);
    expect(await names()).toEqual(['cat', 'dog']);
    const log = await sh('docker logs --since "$1" db 2>&1', since);
    expect(log).toContain('ready to accept');
    expect(log).not.toContain('automatic recovery');

    await rewindJson('undo', 'db');
    expect(await names()).toEqual(['cat', 'dog', 'eel']);
    await rewindJson('undo', 'db');
    expect(await names()).toEqual(['cat', 'dog']);
    await helperIdle();
    expect(describeTree(snapshot)).toEqual(asTaken);
  });

  test('every volume is covered, faithfully, and each undo point with a write is kept', async () => {
    const box = await runFiles('box', {
      volumes: ['box-data:/data', '/anonymous', 'box-fixed:/fixed:ro'],
    });
    const other = await runFiles('other');
    const otherStarted = await startedAt('other');
    await other.write('not mine');
    const live = `${dockerHost.dataRoot}/volumes/box-data/_data`;
    await makeAwkwardTree(live);
    await box.write('saved', '/anonymous/value');
    const saved = describeTree(live);
    const { snapshots } = await rewindJson('snapshot', 'box', 'base');
    expect(snapshots[0].mounts).toEqual(['/anonymous', '/data']);

    for (const round of ['1', '2', '3', '4', '5']) {
      await box.write(round, '/anonymous/value');
      await box.write(round, '/data/plain');
      await box.write(round, `/data/new-${round}`);
      await rewindJson('restore', 'box');
      expect(await box.read('/anonymous/value')).toBe('saved');
      expect(describeTree(live)).toEqual(saved);
    }
    expect(await rewindJson('list', 'box')).toHaveLength(1);
    const undoPoints = (await rewindJson('list', 'box', '--all')).filter(
      ({ kind }) => kind === 'undo',
    );
    expect(undoPoints.map(({ kept }) => kept)).toEqual(Array(5).fill(true));
    await rewindJson('restore', 'box', undoPoints[2].id);
    expect([await box.read('/anonymous/value'), await box.read('/data/deep/hard')]).toEqual([
      '3',
      '3',
    ]);
    expect([await startedAt('other'), await other.read()]).toEqual([otherStarted, 'not mine']);
  });
});

describe('whatever the filesystem', () => {
  const dockerHost = useDockerHost({ type: 'ext4' });

  test('a stopped container stays stopped, and a paused one paused', async () => {
    const db = await runPostgres('resting');
    await db.query('CREATE TABLE t AS SELECT 1 AS n');
    await docker('stop', 'resting');
    expect((await rewindJson('snapshot', 'resting', 'cold')).mode).toBe('stop');
    expect(await stateOf('resting')).toBe('exited');

    await docker('start', 'resting');
    await db.ready();
    await db.query('SET synchronous_commit = off; UPDATE t SET n = 2');
    await docker('pause', 'resting');
    await rewindJson('snapshot', 'resting', 'paused');
    expect(await stateOf('resting')).toBe('paused');
    await rewindJson('restore', 'resting', 'cold');
    expect(await stateOf('resting')).toBe('paused');
    await docker('unpause', 'resting');
    expect(await db.column('SELECT n FROM t')).toEqual([1]);

    await docker('stop', 'resting');
    expect((await rewindJson('restore', 'resting', 'paused')).restarted).toBe(false);
    expect(await stateOf('resting')).toBe('exited');
    await docker('start', 'resting');
    await db.ready();
    expect(await db.column('SELECT n FROM t')).toEqual([2]);
  });

  test('without reflinks, snapshots share unchanged files with each other and never with live data', async () => {
    const box = await runFiles('sharing');
    await box.write('same', '/data/same');
    await box.write('one');
    const first = await rewindJson('snapshot', 'sharing', 'first');
    await box.write('two');
    const second = await rewindJson('snapshot', 'sharing', 'second');
    const inode = ({ id }, name) => statSync(`${dockerHost.store}/trees/${id}/0/${name}`).ino;
    expect(inode(second, 'same')).toBe(inode(first, 'same'));
    expect(inode(second, 'value')).not.toBe(inode(first, 'value'));

    await rewindJson('restore', 'sharing', 'second');
    expect(statSync(await box.inside('/data/same')).nlink).toBe(1);
    await box.write('changed', '/data/same');
    await rewindJson('delete', 'sharing', 'second');
    await rewindJson('restore', 'sharing', 'first');
    expect([await box.read('/data/same'), await box.read()]).toEqual(['same', 'one']);
    expect((await rewindError('snapshot', 'sharing', '--reflink', 'always')).code).toBe(
      'noReflink',
    );
  });

  test('the standby can be turned off, and goes with its snapshot', async () => {
    const standbys = () => readdirSync(`${dockerHost.store}/standby`).length;
    await helperIdle();
    const before = standbys();
    const box = await runFiles('frugal', { args: ['--label', 'rewind.standby=off'] });
    await box.write('saved');
    await rewindJson('snapshot', 'frugal');
    await helperIdle();
    expect((await rewindJson('frugal')).standby).toEqual({ state: 'off' });
    expect((await rewindJson('restore', 'frugal')).fromStandby).toBe(false);

    await (await runFiles('eager')).write('12345');
    await rewindJson('snapshot', 'eager', 'only');
    await helperIdle();
    expect((await rewindJson('eager')).standby).toMatchObject({ state: 'ready', bytes: 5 });
    expect(standbys()).toBe(before + 1);
    await rewindJson('delete', 'eager', 'only');
    expect(standbys()).toBe(before);
  });
});
