import { rmSync } from 'node:fs';
import { afterEach, describe, expect, test } from 'vitest';
import { startedAt, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { FILESYSTEMS } from '../lab/filesystem.mjs';
import { rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { attempt, run, sh } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import {
  expectNoLeftovers,
  expectNoneSuspended,
  holdingAt,
  RESUMED,
  runPair,
  runPostgresPair,
  settled,
  valueOf,
} from './harness.mjs';

const MB = 2 ** 20;

describe.each(FILESYSTEMS)('on %s', (type) => {
  const dockerHost = useDockerHost({ type, size: '1G' }, { keepContainers: true });
  const ballast = () => `${dockerHost.filesystem.path}/ballast`;
  const leaveFree = async (bytes) =>
    run('fallocate', ['-l', String((await dockerHost.filesystem.freeBytes()) - bytes), ballast()]);
  async function fill() {
    await leaveFree(8 * MB);
    await attempt('sh', [
      '-c',
      'cat /dev/zero >"$0.rest"; sync -f "$0"; cat /dev/zero >>"$0.rest"',
      ballast(),
    ]);
  }
  const COPY = ['--reflink', 'never'];
  let pair;
  afterEach(() => sh('rm -f "$1" "$1.rest"', ballast()));

  test('a copy that would not fit is refused, with the space needed and free', async () => {
    pair = await runPair('box', ['--label', 'rewind.standby=off']);
    await pair.write('live');
    for (const path of ['/a/big', '/b/big'])
      await sh('head -c 60M /dev/urandom >"$1"', await pair.box.inside(path));
    await rewindJson('snapshot', 'box', 'base', ...COPY);
    await settled();
    await leaveFree(60 * MB);
    const error = await rewindError('snapshot', 'box', ...COPY);
    expect(error).toMatchObject({
      code: 'noSpace',
      message: expect.stringMatching(/needs about \d+ MB, and \d+ MB is free/),
    });
    expect(error.neededBytes).toBeGreaterThan(120 * MB);
    if (type === 'ext4')
      expect((await rewindError('restore', 'box')).neededBytes).toBeGreaterThan(120 * MB);
    expect(await valueOf(pair)).toBe('live');
  });

  test('a disk that fills midway gets its space back', async () => {
    const started = await startedAt('box');
    const free = await dockerHost.filesystem.freeBytes();
    const error = await holdingAt(
      'clone live',
      () => rewindError('snapshot', 'box', ...COPY),
      () => leaveFree(45 * MB),
    );
    expect(error).toMatchObject({
      code: 'noSpace',
      neededBytes: expect.any(Number),
      freeBytes: expect.any(Number),
    });
    expect([await valueOf(pair), await startedAt('box')]).toEqual(['live', started]);
    expectNoLeftovers(dockerHost);
    rmSync(ballast());
    await expect.poll(() => dockerHost.filesystem.freeBytes()).toBeGreaterThan(free - 5 * MB);
  });

  test('background work stays off a disk that is nearly full', async () => {
    await (await runPair('eager')).write('saved');
    await leaveFree(150 * MB);
    await rewindJson('snapshot', 'eager');
    await settled();
    expect((await rewindJson('eager')).standby.state).toBe('none');
    expect((await rewindJson('restore', 'eager')).fromStandby).toBe(false);
    await settled();
  });

  test('a rollback works on a disk that has filled up under the restore', async () => {
    const sickly = await runPair(
      'sickly',
      ['--health-cmd', 'test ! -e /a/sick', '-l', 'rewind.standby=off'],
      ['/a'],
    );
    await sickly.write('saved');
    await sickly.box.write('', '/a/sick');
    await rewindJson('snapshot', 'sickly');
    rmSync(await sickly.box.inside('/a/sick'));
    await sickly.write('live');
    await settled();
    const restoring = () => rewindError('restore', 'sickly', '--timeout', '1');
    expect((await holdingAt({ match: 'syncFilesystem', skip: 1 }, restoring, fill)).code).toBe(
      'databaseNotReady',
    );
    expect(await valueOf(sickly)).toBe('live');
  });

  test('a reload ends all old or all new, wherever the disk fills up under it', async () => {
    const postgres = await runPostgresPair('pg');
    await postgres.write('saved');
    await rewindJson('snapshot', 'pg');
    const steps = [
      'rename.*intent',
      'sendSignal 15',
      'rename.*global .*gate',
      RESUMED,
      'rename.*commit',
    ];
    for (const [index, step] of steps.entries()) {
      const value = `old ${2 * index}`;
      await postgres.write(value);
      // On the disk by now: a write that is only in memory needs room for itself.
      await postgres.db.query('CHECKPOINT');
      await settled();
      const { code } = await holdingAt(
        step,
        () => rewind(['restore', 'pg', '--timeout', '5']),
        fill,
      );
      await sh('rm -f "$1" "$1.rest"; sync -f "${1%/*}"', ballast());
      await rewindJson('list');
      await settled();
      // Postgres itself exits when it cannot write, and Docker then cannot record that.
      if ((await stateOf('pg')) !== 'running')
        await attempt('docker', ['network', 'disconnect', '--force', 'host', 'pg']);
      await docker('start', 'pg');
      await postgres.db.ready();
      await expectNoneSuspended('pg');
      const now = await valueOf(postgres);
      const where = step.match ?? step;
      expect(code === 0 ? ['saved'] : [value, 'saved'], where).toContain(now);
      if (now === 'saved') await rewindJson('undo', 'pg');
      expect(await valueOf(postgres), where).toBe(value);
    }
    await docker('rm', '-f', 'pg');
    await docker('volume', 'rm', 'pg-data');
    await settled();
    for (const { id } of await rewindJson('list', 'pg', '--all'))
      await rewindJson('delete', 'pg', id);
  });

  test('on a disk with no byte left, nothing is harmed, and a snapshot can still be deleted', async () => {
    await fill();
    expect((await rewindError('snapshot', 'box')).code).toBe('noSpace');
    expect((await rewindError('restore', 'box')).code).toBe('noSpace');
    expect(await valueOf(pair)).toBe('live');
    await rewindJson('delete', 'box', 'base');
    await expect.poll(() => dockerHost.filesystem.freeBytes()).toBeGreaterThan(100 * MB);
  });
});
