// What Rewind does to servers and their files before a restore needs it.
import { writeFileSync } from 'node:fs';
import Redis from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { inspect } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { startDatabase } from '../lab/databases.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { helperIdle, rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { sh, until } from '../../scripts/shell.mjs';

useDockerHost();
const PGDATA = '/var/lib/postgresql/data';

async function runRedis(project, service, settings = []) {
  const labels = Object.entries({ project, service }).flatMap(([key, value]) => [
    '--label',
    `com.docker.compose.${key}=${value}`,
  ]);
  const name = `${project}-${service}`;
  const port = await startDatabase('redis', name, 'redis:7.0', {
    args: [...labels, '-v', `${name}:/data`],
    command: ['redis-server', '--protected-mode', 'no', '--save', '', ...settings],
  });
  const client = new Redis(port).on('error', () => {});
  onTestFinished(() => client.disconnect());
  await client.set('key', 'saved');
  return client;
}

/** A write that is held shows as a blocked client. One that is not has its answer by then. */
async function expectTakesWrites(client) {
  const writer = client.duplicate().on('error', () => {});
  onTestFinished(() => writer.disconnect());
  let answer;
  writer.set('key', 'later').then(
    (reply) => (answer = reply),
    () => {},
  );
  const isHeld = async () => /blocked_clients:1/.test(await client.info('clients'));
  await until('the write', async () => answer ?? (await isHeld()));
  expect(answer).toBe('OK');
}

test.each([
  ['restore', []],
  ['snapshot', ['--mode', 'stop']],
])('a %s that one Redis refuses leaves the others as they were', async (verb, flags) => {
  const plain = await runRedis(verb, 'plain', ['--shutdown-on-sigterm', 'nosave']);
  const locked = await runRedis(verb, 'locked', ['--rename-command', 'CONFIG', '']);
  await runRedis(verb, 'full');
  await rewindJson('snapshot', '--project', verb);
  await docker('exec', `${verb}-full`, 'chmod', '500', '/data');

  expect((await rewindError(verb, '--project', verb, ...flags)).code).toBe('wouldLoseData');
  expect(await plain.config('GET', 'save')).toEqual(['save', '']);
  expect((await plain.config('GET', 'shutdown-on-sigterm'))[1]).toBe('nosave');
  await expectTakesWrites(locked);
});

const isRecoveredAhead = async (name) => {
  await helperIdle();
  return (await rewindJson('inspect', name)).standby.settled;
};

test.each(['1000:1000', '4321'])('Postgres with --user %s is recovered ahead', async (user) => {
  const name = `user-${user.replace(':', '-')}`;
  await runPostgres(name);
  const { Source } = (await inspect(name)).Mounts[0];
  await docker('stop', name);
  await docker('rm', name);
  await sh('chown -R "$1" "$2"', user.includes(':') ? user : `${user}:0`, Source);
  const db = await runPostgres(name, {
    args: ['--user', user, '-v', `${name}-data:${PGDATA}`],
    command: ['-c', 'unix_socket_directories=/tmp'],
  });
  await db.query('CREATE TABLE t AS SELECT 1');
  await rewindJson('snapshot', name);
  expect(await isRecoveredAhead(name)).toBe(true);
  await db.query('DROP TABLE t');
  await rewindJson('restore', name);
  expect(await db.column('TABLE t')).toEqual([1]);
});

test('recovery ahead runs no program that the data names', async () => {
  await runPostgres('named');
  const { Source } = (await inspect('named')).Mounts[0];
  writeFileSync(`${Source}/postmaster.opts`, '/bin/false "-c" "nonsense=on"\n');
  await rewindJson('snapshot', 'named');
  expect(await isRecoveredAhead('named')).toBe(true);
});

test('recovery ahead has the namespaces and runtime of its parent, and none of its sockets', async () => {
  const socket = '/run/docker.sock';
  const args = [
    '--userns=host',
    '--runtime=io.containerd.runc.v2',
    '-v',
    `${socket}:/run/docker.sock`,
  ];
  await runPostgres('lender', { args: [...args, '-v', `lender-data:${PGDATA}`] });
  const snapshot = rewindJson('snapshot', 'lender');
  const { HostConfig } = await until(
    'the container of the recovery',
    async () => {
      const id = await docker('ps', '-aq', '-f', 'label=rewind.internal=throwaway');
      return id && inspect(id).catch(() => undefined);
    },
    { everyMs: 5 },
  );
  await snapshot;
  expect(HostConfig).toMatchObject({
    UsernsMode: 'host',
    Runtime: 'io.containerd.runc.v2',
    NetworkMode: 'none',
    CapDrop: ['ALL'],
  });
  expect(HostConfig.Mounts.map(({ Target }) => Target)).toEqual([PGDATA]);
  expect(await isRecoveredAhead('lender')).toBe(true);
});

test('doctor tells of a snapshot that could not be recovered ahead', async () => {
  await runPostgres('unrecovered');
  const { Source } = (await inspect('unrecovered')).Mounts[0];
  writeFileSync(`${Source}/postgresql.auto.conf`, 'shared_preload_libraries = absent\nnonsense');
  await rewindJson('snapshot', 'unrecovered', 'odd');
  expect(await isRecoveredAhead('unrecovered')).toBe(false);
  expect(await rewindJson('doctor')).toContainEqual(
    expect.objectContaining({ message: expect.stringMatching(/^Crash recovery of "odd"/) }),
  );
});
