// What a restart does to ports and to other containers, and what a snapshot does to health.
import { expect, test } from 'vitest';
import { inspect, runFiles, startedAt, stateOf } from '../lab/containers.mjs';
import { composeProject } from '../lab/compose.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { freshPort, PASSWORD, postgresAt, runPostgres } from '../lab/postgres.mjs';
import { rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { attempt, ROOT, until } from '../../scripts/shell.mjs';
import { hostPort, runOnAnyPort } from './support.mjs';

useDockerHost();
process.env.REWIND_STANDBY = 'off';

const join = (name, owner, image = 'postgres:15', ...args) =>
  docker(
    'run',
    '-d',
    '--name',
    name,
    `--network=container:${owner}`,
    ...args,
    image,
    'sleep',
    'inf',
  );
const reachesPostgres = async (name) =>
  (await attempt('docker', ['exec', name, 'pg_isready', '-h', '127.0.0.1'])).code === 0;
const healthOf = async (name) => (await inspect(name)).State.Health.Status;

test('a port that a restart moves is reported, by a restore and by a snapshot', async () => {
  await runOnAnyPort('db', 'postgres:15');
  const commands = [
    ['snapshot', 'db', '--mode', 'stop'],
    ['restore', 'db', '--restart'],
  ];
  for (const command of commands) {
    const from = await hostPort('db');
    const { touched, warnings } = await rewindJson(...command);
    const to = await hostPort('db');
    expect(touched).toMatchObject([{ changedPorts: [{ port: '5432/tcp', from, to }] }]);
    expect(warnings).toEqual([expect.stringContaining(`from ${from} to ${to}`)]);
    expect(await postgresAt(to).column('SELECT 1')).toEqual([1]);
  }
});

test('those that share its network are left alone by a reload, and rejoin it after a restart', async () => {
  await runPostgres('owner', { bridge: true });
  await join('app', 'owner');
  await join('once', 'owner', 'postgres:15', '--rm');
  await join('nested', 'app');
  await join('resting', 'owner');
  await docker('stop', '-t', '0', 'resting');
  await rewindJson('snapshot', 'owner');
  const started = await startedAt('app');
  expect((await rewindJson('restore', 'owner')).touched).toMatchObject([{ name: 'owner' }]);
  expect([await startedAt('app'), await reachesPostgres('app')]).toEqual([started, true]);

  const touched = [
    { name: 'app', action: 'restarted', networkOf: 'owner' },
    { name: 'nested', action: 'restarted', networkOf: 'app' },
    { name: 'once', action: 'restarted', networkOf: 'owner' },
    { name: 'owner', action: 'restarted' },
  ];
  expect(await rewindJson('restore', 'owner', '--restart', '--dry-run')).toMatchObject({ touched });
  expect((await rewind(['restore', 'owner', '--restart'])).stdout).toContain(
    'Also restarted, for sharing the network of owner: app, once.',
  );
  for (const name of ['app', 'nested', 'once']) expect(await reachesPostgres(name)).toBe(true);
  expect(await rewindJson('snapshot', 'owner', '--mode', 'stop')).toMatchObject({ touched });
  for (const name of ['app', 'nested', 'once']) expect(await reachesPostgres(name)).toBe(true);
  expect(await stateOf('resting')).toBe('exited');
});

test('one that shares its data as well as its network outlives a stop and a rollback', async () => {
  const db = await runPostgres('hub', { bridge: true });
  await join('sidecar', 'hub', 'postgres:15', '--rm', '-v', 'hub-data:/shared');
  const poison = (text) =>
    docker('exec', 'hub', 'sh', '-c', `echo ${text} >$PGDATA/postgresql.auto.conf`);
  await rewindJson('snapshot', 'hub', 'stopped', '--mode', 'stop');
  expect([await stateOf('sidecar'), await reachesPostgres('sidecar')]).toEqual(['running', true]);

  await poison('no_such_setting=1');
  await rewindJson('snapshot', 'hub', 'poisoned');
  await poison('');
  await db.query('CREATE TABLE t AS SELECT 1 AS n');
  expect((await rewindError('restore', 'hub', 'poisoned')).message).toContain('data is back');
  expect([await db.column('TABLE t'), await reachesPostgres('sidecar')]).toEqual([[1], true]);
});

test('a paused one that cannot be stopped safely stays paused, and is named', async () => {
  await runPostgres('base', { bridge: true });
  await docker('run', '-d', '--name', 'locked', '--network=container:base', 'redis:7.0');
  await until('Redis', () =>
    docker('exec', 'locked', 'redis-cli', 'CONFIG', 'SET', 'requirepass', 'unknown'),
  );
  await rewindJson('snapshot', 'base');
  expect((await rewindError('restore', 'base', '--restart')).message).toContain('Stopping locked');
  await docker('pause', 'locked');
  const { warnings } = await rewindJson('restore', 'base', '--restart');
  expect(warnings).toEqual([expect.stringContaining('locked shares the network of base')]);
  expect(await stateOf('locked')).toBe('paused');
});

test('a restart that would end the client’s own container is refused beforehand', async () => {
  const db = await runPostgres('home', { bridge: true });
  await db.query('CREATE TABLE t AS SELECT 1 AS n');
  await rewindJson('snapshot', 'home');
  const mounts = [
    `${ROOT}/dist:/rewind:ro`,
    '/run/db-rewind:/run/db-rewind',
    '/run/docker.sock:/run/docker.sock',
  ];
  await join('dev', 'home', 'node:24-bookworm-slim', ...mounts.flatMap((each) => ['-v', each]));
  const inside = async (...args) =>
    JSON.parse(
      (await attempt('docker', ['exec', 'dev', 'node', '/rewind/cli.js', ...args, '--json']))
        .stdout,
    );
  const before = [await startedAt('dev'), await startedAt('home')];

  await db.query('UPDATE t SET n = 2');
  for (const command of [
    ['restore', 'home', '--restart'],
    ['restore', 'home', '--restart', '--dry-run'],
    ['snapshot', 'home', '--mode', 'stop'],
  ]) {
    expect((await inside(...command)).error).toMatchObject({
      code: 'unsafe',
      message: expect.stringContaining('would restart dev, which shares the network of home'),
    });
  }
  expect(await db.column('TABLE t')).toEqual([2]);
  expect((await inside('restore', 'home')).strategy).toBe('reload');
  expect(await db.column('TABLE t')).toEqual([1]);
  expect([await startedAt('dev'), await startedAt('home')]).toEqual(before);
});

test.each([
  ['postgres', 'reloaded'],
  ['redis', 'restarted'],
])(
  'in a project on the network of %s, Postgres is %s and Redis restarted',
  async (owner, action) => {
    const port = freshPort();
    const services = {
      postgres: { image: 'postgres:15', environment: { POSTGRES_PASSWORD: PASSWORD } },
      redis: { image: 'redis:7.0' },
    };
    services[owner].ports = [`127.0.0.1:${port}:5432`];
    services[owner === 'redis' ? 'postgres' : 'redis'].network_mode = `service:${owner}`;
    const { name, compose } = composeProject(`on-${owner}`, services);
    await compose('up', '-d');
    const db = postgresAt(port);
    const redis = (...command) => compose('exec', 'redis', 'redis-cli', ...command);
    await db.ready();
    await db.query('CREATE TABLE t AS SELECT 1 AS n');
    await redis('SET', 'n', '1');
    await rewindJson('snapshot', name, '--project');
    await db.query('UPDATE t SET n = 2');
    await redis('SET', 'n', '2');

    expect(await rewindJson('restore', name, '--project')).toMatchObject({
      strategy: 'restart',
      restartReason: expect.stringContaining('Redis cannot be reloaded'),
      touched: [{ action }, { action: 'restarted' }],
    });
    expect([await db.column('TABLE t'), await redis('GET', 'n')]).toEqual([[1], '1']);
    await rewindJson('undo', name, '--project');
    expect([await db.column('TABLE t'), await redis('GET', 'n')]).toEqual([[2], '2']);
    await compose('down', '-v', '-t', '1');
  },
);

// Healthy at once, and then not probed again within any test.
const RARELY_PROBED = [
  '--health-cmd=true',
  '--health-interval=1h',
  '--health-start-period=1h',
  '--health-start-interval=100ms',
];

test.each([
  ['postgres', 'postgres:15'],
  ['mysql', 'mariadb:10.11'],
  ['redis', 'redis:7.0'],
  ['files'],
])('a snapshot leaves %s healthy throughout', async (kind, image) => {
  const name = `healthy-${kind}`;
  const options = { args: RARELY_PROBED };
  await (image
    ? runDatabase(kind, name, image, options)
    : runFiles(name, options).then((box) => box.write('x')));
  await until('its first probe', async () => (await healthOf(name)) === 'healthy');
  expect(await rewindJson('snapshot', name)).toMatchObject({
    mode: 'freeze',
    touched: [{ name, action: 'paused' }],
    warnings: [],
  });
  expect(await healthOf(name)).toBe('healthy');
});

test('a snapshot that has to stop a container returns once that is healthy again', async () => {
  const box = await runFiles('probed', { args: ['--health-cmd=true', '--health-interval=2s'] });
  await box.write('x');
  await until('its first probe', async () => (await healthOf('probed')) === 'healthy');
  expect((await rewindJson('snapshot', 'probed', '--mode', 'stop')).warnings).toEqual([]);
  expect(await healthOf('probed')).toBe('healthy');
});
