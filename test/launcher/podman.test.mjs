import { readdirSync, readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { docker } from '../lab/daemon.mjs';
import { PASSWORD, postgresAt } from '../lab/postgres.mjs';
import { helperIdle, rewindError, rewindJson } from '../lab/product.mjs';
import { connectHelper } from '../lab/rpc.mjs';
import { attempt } from '../../scripts/shell.mjs';
import { startPodman } from './podman.mjs';

const db = postgresAt(5432);
let podman;

beforeAll(async () => {
  podman = await startPodman();
  await docker(
    ...[
      'run',
      '-d',
      '--name',
      'db',
      '--pull=never',
      '--network=host',
      '-e',
      `POSTGRES_PASSWORD=${PASSWORD}`,
    ],
    ...['-v', 'data:/var/lib/postgresql/data', 'docker.io/library/postgres:15'],
  );
  await db.ready();
});
afterAll(() => podman?.stop());

test('its containers stay under the caller’s cgroup', async () => {
  const memoryGroup = (pid) => {
    const groups = readFileSync(`/proc/${pid}/cgroup`, 'utf8');
    return (/:memory:(.*)/.exec(groups) ?? /^0::(.*)/m.exec(groups))[1].replace(/\/$/, '');
  };
  const pid = await docker('inspect', '-f', '{{.State.Pid}}', 'db');
  expect(memoryGroup(pid)).toContain(`${memoryGroup('self')}/libpod_parent/`);
});

describe.each([
  ['auto', 'sudo'],
  ['container', 'container'],
])('with the launcher %s', (setting, launcher) => {
  test('snapshot, restore and undo', async () => {
    process.env.REWIND_LAUNCHER = setting;
    const checks = await rewindJson('doctor');
    expect(checks[0].message).toMatch(new RegExp(`^${launcher}, because`));
    expect(checks.filter(({ status }) => status !== 'ok')).toEqual([]);

    await db.query(`DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT 'saved' AS state`);
    const taken = await rewindJson('snapshot', 'db', launcher);
    expect(taken).toMatchObject({ method: 'reflink', mode: 'freeze' });
    await db.query(`UPDATE t SET state = 'wrecked'`);
    await helperIdle();
    expect((await rewindJson('db')).standby).toMatchObject({ state: 'ready', settled: true });
    await rewindJson('restore', 'db', launcher);
    expect(await db.column('SELECT state FROM t')).toEqual(['saved']);
    await rewindJson('undo', 'db');
    expect(await db.column('SELECT state FROM t')).toEqual(['wrecked']);
    expect((await rewindJson('snapshot', 'db', '--mode', 'stop')).mode).toBe('stop');

    await expect.poll(async () => (await rewindJson('helper', 'status')).clients).toBe(1);
    expect((await rewindJson('helper', 'stop')).stopped).toBe(true);
    await expect.poll(() => docker('ps', '-a', '--format', '{{.Names}}')).toBe('db');
  });
});

test('a fork starts, resets and leaves its parent alone', async () => {
  process.env.REWIND_LAUNCHER = 'auto';
  await db.query(`DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT 'saved' AS state`);
  await rewindJson('snapshot', 'db', 'forked');
  const { name, port } = await rewindJson('fork', 'create', 'db', 'forked');
  const fork = postgresAt(port);
  await fork.query(`UPDATE t SET state = 'wrecked'`);
  expect(await db.column('SELECT state FROM t')).toEqual(['saved']);
  await rewindJson('fork', 'reset', name);
  expect(await fork.column('SELECT state FROM t')).toEqual(['saved']);
  await rewindJson('fork', 'delete', name);
});

test('a --rm container is never restarted, and its snapshot restores into its successor', async () => {
  process.env.REWIND_LAUNCHER = 'auto';
  const runBox = (...options) =>
    docker(
      ...['run', '-d', ...options, '--name=box', '--pull=never', '--network=none', '-v', '/data'],
      ...['--stop-timeout=0', 'node:24-bookworm-slim', 'sleep', 'inf'],
    );
  await runBox('--rm');
  const inBox = (script) => docker('exec', 'box', 'sh', '-c', script);
  await inBox('echo saved >/data/value');
  await rewindJson('snapshot', 'box');
  await inBox('echo wrecked >/data/value');
  expect(await rewindError('restore', 'box')).toMatchObject({
    code: 'wouldLoseData',
    hint: expect.stringContaining('without --rm'),
  });
  expect(await inBox('cat /data/value')).toBe('wrecked');

  // Podman's own clean-up may get there first.
  await attempt('docker', ['rm', '-f', 'box']);
  await expect.poll(() => docker('ps', '-aq', '-f', 'name=box')).toBe('');
  await runBox();
  await rewindJson('restore', 'box');
  expect(await inBox('cat /data/value')).toBe('saved');
});

test('a watcher hears of each change to a container, its removal included', async () => {
  process.env.REWIND_LAUNCHER = 'auto';
  await rewindJson('list');
  const socket = readdirSync('/run/db-rewind').find((name) => name.endsWith('.sock'));
  const window = await connectHelper(`/run/db-rewind/${socket}`);
  onTestFinished(window.close);
  // As the editor does, it looks only when it is told to.
  let shown;
  let looking = Promise.resolve();
  const look = async () =>
    (shown = await docker('ps', '-a', '-f', 'name=watched', '--format', '{{.Names}} {{.State}}'));
  window.connection.onNotification('rewind/changed', () => void (looking = looking.then(look)));
  await window.call('watch', { enabled: true });

  await docker(
    ...['create', '--name=watched', '--pull=never', '--network=none', '--stop-timeout=0'],
    ...['node:24-bookworm-slim', 'sleep', 'inf'],
  );
  // The helper subscribes in the background, so the first changes may come too early.
  const renameAndBack = async () => {
    await docker('rename', 'watched', 'other');
    await docker('rename', 'other', 'watched');
  };
  await expect.poll(async () => (await renameAndBack(), shown)).toBeDefined();

  for (const [command, expected] of [
    [['start', 'watched'], /^watched running$/],
    [['pause', 'watched'], /^watched paused$/],
    [['unpause', 'watched'], /^watched running$/],
    [['kill', 'watched'], /^watched (exited|stopped)$/],
    [['rename', 'watched', 'watched-2'], /^watched-2 /],
    [['rm', 'watched-2'], /^$/],
  ]) {
    await looking;
    await docker(...command);
    await expect.poll(() => shown, { message: command[0], timeout: 20_000 }).toMatch(expected);
  }
});
