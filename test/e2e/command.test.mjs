import { beforeEach, expect, test } from 'vitest';
import { inspect, runFiles, startedAt } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { CLI, rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { attempt, sh } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';

const dockerHost = useDockerHost();
const names = async (container) => (await rewindJson('list', container)).map(({ name }) => name);
let count = 0;
let box, name;

beforeEach(async () => {
  box = await runFiles((name = `box${++count}`));
  await box.write('saved');
});

test('each verb ends with one line, and a container alone is inspected', async () => {
  const said = async (...args) => (await rewind(args)).stdout;
  expect(await said('snapshot', name, 'a')).toMatch(
    /^Saved "a" of box\d+ in [\d.]+ m?s \(reflink\)\.\n$/,
  );
  expect(await said('restore', name)).toMatch(
    /^Restored box\d+ to "a" in [\d.]+ m?s \(reflink\)\.\n$/,
  );
  expect(await said('snapshot', name, '--reflink', 'never')).toMatch(
    /^Saved "\d{4}-.*\(copy, by read and write\)/,
  );
  expect(await said(name)).toContain(`/data at ${dockerHost.dataRoot}/volumes/${name}-data/_data`);
  expect(await rewindJson('inspect', name)).toMatchObject({
    engine: 'generic',
    instant: true,
    snapshots: 2,
    mounts: [{ filesystem: 'xfs', method: 'reflink' }],
  });
  expect((await rewindJson('list', name))[1]).toMatchObject({
    id: expect.any(String),
    name: 'a',
    createdAt: expect.any(String),
  });
});

test('mistakes name their cause and the way out, exit with 1, and change nothing', async () => {
  await rewindJson('snapshot', name, 'taken');
  await rewindJson('snapshot', name, 'also taken');
  await docker('run', '-d', '--name', 'bare', '--network=none', 'debian:bookworm', 'sleep', 'inf');
  await box.write('live');
  const before = [await rewindJson('list', name, '--all'), await startedAt(name)];
  const cases = [
    [['snapshot', 'nobody'], /no container "nobody"[^]*Containers: bare, box/],
    [['restore', name, 'missing'], /no snapshot "missing"[^]*"also taken", "taken"/],
    [['delete', name, 'missing'], /no snapshot "missing"/],
    [['snapshot', name, 'taken'], /already has a snapshot named "taken"[^]*--force/],
    [['rename', name, 'taken', 'also taken'], /already has[^]*another name/],
    [['snapshot', 'bare'], /no writable volume[^]*-v name:/],
    [['undo', name], /no restore to undo/],
    [['snapshot', name, ' '], /cannot be blank/],
    [['snapshot', name, 'x'.repeat(201)], /at most 200 characters/],
  ];
  for (const [args, message] of cases) {
    expect(await rewind(args)).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(message),
    });
  }
  expect([await rewindJson('list', name, '--all'), await startedAt(name)]).toEqual(before);
  expect(await box.read()).toBe('live');
});

test('wrong usage exits with 2, and help with 0', async () => {
  for (const args of [
    [],
    ['snapshot'],
    ['delete', name],
    ['restor', name],
    ['snapshot', name, '--mode', 'fast'],
    ['helper'],
  ]) {
    expect(await rewind(args)).toMatchObject({ code: 2, stdout: '' });
  }
  expect(await rewind(['snapshot', '--help'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('--reflink'),
  });
});

test('--force replaces a snapshot, and rename and delete do as they say', async () => {
  await rewindJson('snapshot', name, 'one');
  await box.write('newer');
  await rewindJson('snapshot', name, 'one', '--force');
  await rewindJson('rename', name, 'one', 'two');
  expect(await names(name)).toEqual(['two']);
  await box.write('kept by its name');
  const { undoPoints } = await rewindJson('restore', name, 'two');
  expect(await box.read()).toBe('newer');
  await rewindJson('rename', name, undoPoints[0].name, 'rescued');
  await rewindJson('delete', name, 'two');
  expect(await names(name)).toEqual(['rescued']);
});

test('a name is free text, matched after normalisation and shown without escapes', async () => {
  const odd = [
    'feature/log in',
    '../up',
    '$(icon) 名前',
    'caf\u00e9',
    '\u001b[31mred\u009b',
    '-dash',
  ];
  for (const text of odd) {
    await box.write(text);
    expect((await rewind(['snapshot', name, '--', text])).code).toBe(0);
  }
  expect(await names(name)).toEqual(odd.toReversed());
  await rewindJson('restore', name, 'cafe\u0301');
  expect(await box.read()).toBe('caf\u00e9');
  await rewindJson('restore', name, '../up');
  expect(await box.read()).toBe('../up');
  expect((await rewindError('restore', name, 'CAFÉ')).code).toBe('snapshotNotFound');
  const { stdout } = await rewind(['list', name]);
  expect(stdout).toContain('$(icon) 名前');
  expect(stdout).toContain('\\u001b[31mred\\u009b');
});

test('a short hexadecimal name never matches the start of an id', async () => {
  const { Id } = await inspect(name);
  for (const length of [1, 2, 11])
    expect((await rewindError('snapshot', Id.slice(0, length))).code).toBe('containerNotFound');
  expect((await rewindJson('inspect', Id.slice(0, 12))).name).toBe(name);
});

test('a snapshot records the git branch', async () => {
  const cwd = scratchFolder('repository');
  await sh('git init -q -b feature/x "$1"', cwd);
  await rewind(['snapshot', name], { cwd });
  expect((await rewindJson('list', name))[0].branch).toBe('feature/x');
});

test('run restores, then hands over its streams and returns the exit code', async () => {
  await rewindJson('snapshot', name, 'base');
  await box.write('wrecked');
  const script = 'docker exec "$0" cat /data/value; cat; printf " %s" "$@"; echo oops >&2; exit 7';
  const ran = await rewind(
    ['run', name, 'base', '--', 'sh', '-c', script, name, '--json', '$HOME'],
    { input: ' typed' },
  );
  expect(ran).toMatchObject({
    code: 7,
    stdout: 'saved typed --json $HOME',
    stderr: expect.stringMatching(/^Restored.*\noops\n$/),
  });
  expect((await rewind(['run', name, 'base', '--', 'sh', '-c', 'kill -TERM $$'])).code).toBe(143);
  expect((await rewind(['run', name, 'base', '--', 'no-such-program'])).code).toBe(127);
  expect(await rewind(['run', name, 'missing', '--', 'echo', 'ran'])).toMatchObject({
    code: 1,
    stdout: '',
  });
});

test('long work shows a progress bar on a terminal, and nowhere else', async () => {
  await sh('head -c 1500M /dev/zero >"$1"', await box.inside('/data/big'));
  const args = ['snapshot', name, '--reflink', 'never'];
  const { stdout } = await attempt('script', [
    '-qec',
    [process.execPath, CLI, ...args].join(' '),
    '/dev/null',
  ]);
  expect(stdout).toMatch(/Copying \[#*-*\] \d+%/);
  expect(stdout.split('\u001b[K').at(-1)).toMatch(/^Saved/);
  expect((await rewind(['snapshot', name])).stderr).toBe('');
});

test('doctor checks Docker, the filesystem and free space', async () => {
  const checks = await rewindJson('doctor');
  for (const each of ['Docker', 'Atomic exchange', 'Reflinks', 'Free space']) {
    expect(checks).toContainEqual(expect.objectContaining({ name: each, status: 'ok' }));
  }
});

test('the helper starts on demand, is shared, and stops when told', async () => {
  await rewindJson('list');
  const { pid, startedAt } = await rewindJson('helper', 'status');
  expect(pid).toBeGreaterThan(0);
  await rewindJson('list');
  expect(await rewindJson('helper', 'status')).toMatchObject({ pid, startedAt });
  expect(await rewindJson('helper', 'stop')).toEqual({ stopped: true, pid });
  expect(await rewindJson('helper', 'status')).toEqual({ running: false, pid: null });
});

test('with Docker not running, it says so', async () => {
  await docker('rm', '-f', name);
  await rewindJson('list');
  await dockerHost.daemon.stop();
  for (const withHelper of [true, false]) {
    if (!withHelper) await rewind(['helper', 'stop']);
    expect(await rewindError('snapshot', name)).toMatchObject({
      code: 'dockerUnavailable',
      hint: expect.stringContaining('Start Docker'),
    });
    expect(await rewind(['doctor'])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/failed +Docker/),
    });
  }
  await dockerHost.startDaemon();
});
