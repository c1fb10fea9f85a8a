import { describe, expect, test } from 'vitest';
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

  test('a restore that is cut off ends all old or all new, though Docker starts the container first', async () => {
    const pair = await runPair('cut', ['--restart', 'always']);
    await pair.write('saved');
    await rewindJson('snapshot', 'cut');
    for (const match of ['exchange data', 'answered start', 'rename.*commit']) {
      await pair.write(match);
      await settled();
      await sync();
      arm({ match, before: cutCommand() });
      await expect(ask('restore', { container: 'cut' })).rejects.toThrow();
      await tripped();
      await reboot();
      await settled();
      await expectOldOrNew(dockerHost, [pair], match, 'saved', false);
      expectNoLeftovers(dockerHost);
    }
  });
});
