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
  delayHalt,
  expectNoLeftovers,
  RESUMED,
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

  /** Gives what Postgres serves when Docker then starts it before any helper has run: [] if it exits. */
  async function cutReloadAt(step, pair, meanwhile) {
    await settled();
    await sync();
    // A synced journal of the filesystem keeps the renames so far, as it would by chance.
    const before = ['sh', '-c', 'sync "$0"; exec "$@"', dockerHost.store, ...cutCommand()];
    arm({ ...step, before, withWatchdog: true });
    await Promise.all([
      expect(ask('restore', { container: pair.name })).rejects.toThrow(),
      meanwhile?.(),
    ]);
    await tripped();
    await reboot();
    await docker('start', pair.name);
    return until('Postgres to answer or exit', async () =>
      (await stateOf(pair.name)) === 'exited' ? [] : pair.values(),
    );
  }

  async function savedPostgres(name) {
    const pair = await runPostgresPair(name, ['--stop-timeout', '0']);
    await pair.write('saved');
    await rewindJson('snapshot', name);
    return pair;
  }

  async function expectRecoverable(pair, old) {
    await settled();
    await expectOldOrNew(dockerHost, [pair], old, 'saved', false);
    if ((await valueOf(pair)) === 'saved') await rewindJson('undo', pair.name);
    expect(await valueOf(pair)).toBe(old);
    await settled();
    expectNoLeftovers(dockerHost);
  }

  test('a reload that is cut off ends all old or all new, and nothing starts on a mixture', async () => {
    const pair = await savedPostgres('reloaded');
    const steps = [
      { match: 'rename.*global .*gate' },
      { match: 'exchange data', skip: 9 },
      { match: 'rename.*gate .*global' },
      { match: 'rename.*commit' },
    ];
    for (const [index, step] of steps.entries()) {
      // Odd, for an unlogged table, which only the clean shutdown has put on the disk.
      const value = `old ${2 * index + 1}`;
      await pair.write(value);
      const seen = await cutReloadAt(step, pair);
      expect([[], Array(3).fill(value), Array(3).fill('saved')], step.match).toContainEqual(seen);
      await expectRecoverable(pair, value);
    }
  });

  test('a reload that is cut off as the server resumes is all new, however slow its halt was', async () => {
    const pair = await savedPostgres('resumed');
    await pair.write('old 1');
    await settled();
    const seen = await cutReloadAt(RESUMED, pair, await delayHalt(pair.name));
    expect(seen).toEqual(Array(3).fill('saved'));
    await expectRecoverable(pair, 'old 1');
  });

  test('a reload that is cut off before its shutdown checkpoint is all old', async () => {
    const pair = await savedPostgres('halting');
    // Even, since Postgres itself empties unlogged tables after a crash. Nor does it keep a commit
    // that is only in memory.
    await pair.write('old 2');
    await pair.db.query('CHECKPOINT');
    await settled();
    await delayHalt(pair.name);
    expect(await cutReloadAt({ match: 'sendSignal 18' }, pair)).toEqual(Array(3).fill('old 2'));
    await expectRecoverable(pair, 'old 2');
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
