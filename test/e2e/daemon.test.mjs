// Docker set up in unusual ways. Every Docker of the lab has a custom data root.
import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { runFiles, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { makeFilesystem } from '../lab/filesystem.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { helperIdle, rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';

describe.each([
  ['one mount', undefined],
  [
    'volumes/ on a mount of its own',
    (dataRoot) => makeFilesystem('xfs', { size: '1G', at: `${dataRoot}/volumes` }),
  ],
])('a data root with %s', (_, beforeStart) => {
  const dockerHost = useDockerHost({ type: 'ext4', beforeStart });

  test('keeps snapshots and undo points through a prune and a restart', async () => {
    let box = await runFiles('box');
    await box.write('saved');
    await rewindJson('snapshot', 'box');
    await box.write('replaced');
    await rewindJson('restore', 'box');
    expect(await box.read()).toBe('saved');
    await helperIdle();

    await docker('rm', '-f', 'box');
    await dockerHost.daemon.stop();
    await dockerHost.startDaemon();
    expect(await docker('volume', 'ls', '-q')).toBe('box-data');
    await docker('system', 'prune', '-f', '--volumes');
    await docker('volume', 'rm', '-f', 'box-data');

    box = await runFiles('box');
    await rewindJson('undo', 'box');
    expect(await box.read()).toBe('replaced');
    await rewindJson('restore', 'box');
    expect(await box.read()).toBe('saved');
  });

  test('doctor says how to get reflinks', async () => {
    expect(await rewindJson('doctor')).toContainEqual(
      expect.objectContaining({
        name: 'Reflinks',
        status: 'warning',
        hint: expect.stringContaining('mkfs.xfs'),
      }),
    );
  });
});

describe('a daemon that cannot pause', () => {
  // The real runtime, but for the one verb: hosts without a freezer cannot be had everywhere.
  const runtime = `${scratchFolder('runtime')}/runc`;
  const script = `#!/bin/sh\ncase " $* " in *" pause "*) exit 1;; esac\nexec runc "$@"\n`;
  writeFileSync(runtime, script, { mode: 0o755 });
  useDockerHost({
    args: ['--add-runtime', `unpausing=${runtime}`, '--default-runtime', 'unpausing'],
  });

  test('is not asked to for a database', async () => {
    await runPostgres('observed');
    await expect(docker('pause', 'observed')).rejects.toThrow();
    expect((await rewindJson('snapshot', 'observed')).mode).toBe('freeze');
  });

  test('falls back to a clean stop', async () => {
    const db = await runPostgres('db', { args: ['-l', 'rewind.engine=generic'] });
    await db.query('CREATE TABLE t AS SELECT 1 AS n');
    expect(await rewindJson('snapshot', 'db')).toMatchObject({
      mode: 'stop',
      stopReason: expect.stringContaining('cannot pause'),
    });
    await db.ready();
    await db.query('DROP TABLE t');
    expect((await rewindError('snapshot', 'db', '--mode', 'freeze')).hint).toContain('--mode auto');
    expect(await stateOf('db')).toBe('running');
    await rewindJson('restore', 'db');
    await db.ready();
    expect(await db.column('SELECT n FROM t')).toEqual([1]);
  });
});
