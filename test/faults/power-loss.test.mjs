import { describe, expect, test } from 'vitest';
import { stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { run, until } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { expectOldOrNew } from './every-step.mjs';
import {
  arm,
  expectNoLeftovers,
  runPair,
  runPostgresPair,
  settled,
  storedValues,
  tripped,
  valueOf,
} from './harness.mjs';

// The shutdown ioctl of XFS and ext4, with the flag that flushes neither data nor log.
const CUT = 'open F, $ARGV[0] or die; ioctl F, 0x8004587d, $flag = pack "L", 2 or die $!';

describe.each(['xfs', 'ext4'])('on %s', (type) => {
  const dockerHost = useDockerHost({ type });
  const cutCommand = () => ['perl', '-e', CUT, dockerHost.filesystem.path];
  const sync = () => run('sync', ['--file-system', dockerHost.filesystem.path]);

  async function reboot() {
    await dockerHost.daemon.stop();
    await until('the disk to be let go', () => dockerHost.filesystem.unmount().then(() => true));
    await dockerHost.filesystem.mount();
    await dockerHost.startDaemon();
  }

  async function cutPowerAfter(verb, params) {
    const { pid } = await ask('status');
    // No standby: its background sync would hide a missing one of the operation's own.
    await ask(verb, { ...params, standby: false });
    await run('perl', cutCommand().slice(1));
    process.kill(pid, 'SIGKILL');
    await reboot();
  }

  test('a snapshot and a restore that reported success are whole', async () => {
    const pair = await runPair('box');
    const db = await runPostgres('db');
    await settled();
    await sync();
    await db.query('CREATE TABLE t AS SELECT generate_series(1, 100000) AS n');
    await pair.write('saved');
    await ask('snapshot', { container: 'db', standby: false });
    await pair.write('saved, unsynced');
    await cutPowerAfter('snapshot', { container: 'box' });
    expect(storedValues(dockerHost, 'box')).toMatchObject([{ value: 'saved, unsynced' }]);

    await docker('start', 'box', 'db');
    await db.ready();
    await db.query('DROP TABLE t');
    await rewindJson('restore', 'db');
    await settled();
    await pair.write('replaced, unsynced');
    await cutPowerAfter('restore', { container: 'box' });
    await docker('start', 'box', 'db');
    await settled();
    expect(await valueOf(pair)).toBe('saved, unsynced');
    expect(storedValues(dockerHost, 'box')[0]).toMatchObject({
      kind: 'undo',
      value: 'replaced, unsynced',
    });
    await db.ready();
    expect(await db.column('SELECT count(*)::int FROM t')).toEqual([100_000]);
  });

  test('a reload that is cut off ends all old or all new, and nothing starts on a mixture', async () => {
    const pair = await runPostgresPair('reloaded', ['--stop-timeout', '0']);
    await pair.write('saved');
    await rewindJson('snapshot', 'reloaded');
    const steps = [
      { match: 'rename.*global .*gate' },
      { match: 'exchange data', skip: 9 },
      { match: 'rename.*gate .*global' },
      { match: 'sendSignal 18' },
      { match: 'rename.*commit' },
    ];
    for (const [index, step] of steps.entries()) {
      // Odd, for an unlogged table, which only the clean shutdown has put on the disk.
      const value = `old ${2 * index + 1}`;
      await pair.write(value);
      await settled();
      await sync();
      // A synced journal of the filesystem keeps the renames so far, as it would by chance.
      const before = ['sh', '-c', 'sync "$0"; exec "$@"', dockerHost.store, ...cutCommand()];
      arm({ ...step, before, withWatchdog: true });
      await expect(ask('restore', { container: 'reloaded' })).rejects.toThrow();
      await tripped();
      await reboot();

      await docker('start', 'reloaded');
      const seen = await until('Postgres to answer or exit', async () =>
        (await stateOf('reloaded')) === 'exited' ? [] : pair.values(),
      );
      expect([[], Array(3).fill(value), Array(3).fill('saved')]).toContainEqual(seen);
      await settled();
      await expectOldOrNew(dockerHost, [pair], value, 'saved', false);
      if ((await valueOf(pair)) === 'saved') await rewindJson('undo', 'reloaded');
      expect(await valueOf(pair)).toBe(value);
      await settled();
      expectNoLeftovers(dockerHost);
    }
  });

  test('a reload that reported success is whole, and so is its undo point', async () => {
    const pair = await runPostgresPair('whole');
    await pair.write('saved');
    await rewindJson('snapshot', 'whole');
    await settled();
    await pair.write('old 1');
    await cutPowerAfter('restore', { container: 'whole' });
    await docker('start', 'whole');
    await pair.db.ready();
    expect(await valueOf(pair)).toBe('saved');
    await rewindJson('undo', 'whole');
    expect(await valueOf(pair)).toBe('old 1');
  });

  test('a restore that is cut off ends all old or all new, though Docker starts the container first', async () => {
    const pair = await runPair('cut', ['--restart', 'always']);
    await pair.write('saved');
    await rewindJson('snapshot', 'cut');
    for (const match of ['exchange data', 'answered start', 'rename.*commit']) {
      await pair.write(match);
      await settled();
      await sync();
      arm({ match, before: cutCommand(), withWatchdog: true });
      await expect(ask('restore', { container: 'cut' })).rejects.toThrow();
      await tripped();
      await reboot();
      await settled();
      await expectOldOrNew(dockerHost, [pair], match, 'saved', false);
      expectNoLeftovers(dockerHost);
    }
  });
});
