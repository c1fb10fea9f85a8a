// Each engine's forks. This file runs on each filesystem, and through both launchers.
import { once } from 'node:events';
import { get } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { inspect, startedAt } from '../lab/containers.mjs';
import { docker, NO_SECCOMP } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { POOLS } from '../lab/pools.mjs';
import { helperIdle, rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { write } from '../servers/support.mjs';
import { sh } from '../../scripts/shell.mjs';
import { createFork, leaseFork, remains } from './support.mjs';

const type = process.env.REWIND_TEST_FILESYSTEM;
const dockerHost = useDockerHost({ type });

const ONE_OF_EACH = [
  ['postgres', 'postgres:15'],
  ['mysql', 'mariadb:10.11'],
  ['mongodb', 'mongo:5.0'],
  ['redis', 'redis:7.0'],
];
const OTHER_VERSIONS = [
  ...[14, 16, 17, 18].map((major) => ['postgres', `postgres:${major}`]),
  ['mysql', 'mysql:8.4'],
  ['mongodb', 'mongo:8.0'],
  ['redis', 'valkey:9.1'],
];

async function poolOf(kind, url) {
  const pool = await POOLS[kind](url);
  onTestFinished(() => pool.end());
  return pool;
}

describe.each([...ONE_OF_EACH, ...(type ? [] : OTHER_VERSIONS)])('%s, from %s', (kind, image) => {
  test.skipIf(lacksImage(image))('is forked, reset, saved, and leaves nothing', async () => {
    const name = image.replace(/\W/g, '');
    const parent = await runDatabase(kind, name, image, {
      login: image.startsWith('valkey') ? { flavour: 'valkey' } : undefined,
    });
    await write(parent, 1);
    await rewindJson('snapshot', name, 'seeded');
    await write(parent, 2);
    const started = await startedAt(name);

    const fork = await leaseFork(name, 'seeded');
    expect(fork).toMatchObject({ engine: kind, owner: name, host: '127.0.0.1', warnings: [] });
    const pool = await POOLS[kind](fork.url);
    expect(await pool.numbers()).toEqual([1]);
    expect((await fork.reset()).strategy).toBe('none');
    const resetAfter = async (...work) => {
      await pool.write(3);
      expect(await pool.numbers()).toEqual([1, 3]);
      for (const each of work) await each();
      const { url, strategy } = await fork.reset();
      expect([url, await pool.numbers()]).toEqual([fork.url, [1]]);
      return strategy;
    };
    expect(await resetAfter()).toBe('rows');
    // For the others, the second follows the first at once, when no spare can be ready.
    for (const strategy of kind === 'postgres' ? ['reload', 'reload'] : ['restart', 'spare'])
      expect(await resetAfter(pool.alter)).toBe(strategy);
    await helperIdle();
    expect(await resetAfter(pool.alter)).toBe('spare');
    expect(await resetAfter()).toBe('rows');

    await pool.write(5);
    expect((await fork.save('kept')).snapshots).toMatchObject([{ container: name, name: 'kept' }]);
    await pool.end();
    await fork.close();
    if (type === 'ext4') {
      // Its files are kept for the next fork, until they are pruned.
      const kept = await remains(dockerHost);
      const next = await leaseFork(name, 'seeded');
      expect(await remains(dockerHost)).not.toEqual(expect.arrayContaining(kept));
      const again = await POOLS[kind](next.url);
      expect(await again.numbers()).toEqual([1]);
      await again.end();
      await next.close();
      await rewindJson('prune', name, '--keep', '9');
    }
    expect(await remains(dockerHost)).toEqual([]);

    expect([await parent.numbers(), await startedAt(name)]).toEqual([[1, 2], started]);
    await rewindJson('restore', name, 'kept');
    expect([await parent.numbers(), await parent.check()]).toEqual([[1, 5], 'ok']);
  });
});

test('two forks of a stopped parent have their own data, on the loopback alone', async () => {
  const parent = await runDatabase('redis', 'cache', 'redis:7.0', {
    command: ['redis-server', '--requirepass', "p@ss w/rd'#?"],
    login: { password: "p@ss w/rd'#?" },
  });
  await write(parent, 1);
  await rewindJson('snapshot', 'cache', 'seeded');
  await docker('stop', 'cache');
  const forks = await Promise.all([createFork('cache'), createFork('cache', 'seeded')]);
  const [first, second] = await Promise.all(forks.map(({ url }) => poolOf('redis', url)));
  await first.write(2);
  expect([await first.numbers(), await second.numbers()]).toEqual([[1, 2], [1]]);
  expect((await inspect('cache')).State.Running).toBe(false);

  const [{ port, name }] = forks;
  const listening = await sh('ss -Hltn sport = ":$1" | awk \'{ print $4 }\'', String(port));
  expect(listening).toBe(`127.0.0.1:${port}`);
  await rewindJson('snapshot', name, 'from the fork');
  expect((await rewindJson('fork', 'reset', name)).port).toBe(port);
  expect(await first.numbers()).toEqual([1]);
  const saved = await createFork('cache', 'from the fork');
  expect(await (await poolOf('redis', saved.url)).numbers()).toEqual([1, 2]);
});

// Neither the filesystem nor the launcher matters to these.
if (!type)
  describe('other servers', () => {
    test.skipIf(lacksImage('mongo:5.0'))('a replica set of one member takes writes', async () => {
      const options = { env: [], command: ['--replSet', 'rs'], login: { auth: false } };
      const parent = await runDatabase('mongodb', 'set', 'mongo:5.0', options);
      const admin = (command) => parent.query((app) => app.admin().command(command));
      await admin({ replSetInitiate: {} });
      await expect.poll(() => admin({ hello: 1 })).toMatchObject({ isWritablePrimary: true });
      await write(parent, 1);
      await rewindJson('snapshot', 'set', 'seeded');
      const fork = await leaseFork('set');
      const pool = await poolOf('mongodb', fork.url);
      await pool.write(2);
      await fork.reset();
      await pool.write(3);
      expect([await pool.numbers(), await parent.numbers()]).toEqual([[1, 3], [1]]);
    });

    test('a handover to a spare ends a connection whose client never closes its end', async () => {
      await runDatabase('redis', 'patient', 'redis:7.0');
      await rewindJson('snapshot', 'patient');
      const fork = await createFork('patient');
      const resetFiles = async () => {
        await text(connect(fork.port, fork.host).end('SWAPDB 0 1\r\n'));
        return (await rewindJson('fork', 'reset', fork.id)).strategy;
      };
      await resetFiles();
      const client = connect({ host: fork.host, port: fork.port, allowHalfOpen: true });
      onTestFinished(() => client.destroy());
      client.on('error', () => {}).write('PING\r\n');
      await once(client, 'data');
      await helperIdle();
      const ended = once(client, 'end');
      expect(await resetFiles()).toBe('spare');
      await ended;
    });

    test('one that Rewind has no driver for is reached at its port', async () => {
      const server = `const fs = require('fs');
      process.on('SIGTERM', process.exit);
      require('http').createServer((_, response) => {
        fs.appendFileSync('/data/visits', '+');
        response.end(fs.readFileSync('/data/visits'));
      }).listen(8080)`;
      const run = (name, ...args) =>
        docker(
          ...['run', '-d', '--name', name, NO_SECCOMP, '-v', `${name}:/data`, ...args],
          ...['node:24-bookworm-slim', 'node', '-e', server],
        ).then(() => rewindJson('snapshot', name));
      await Promise.all([run('site', '--expose=8080'), run('mute')]);
      const fork = await createFork('site');
      expect(fork.url).toBe(`tcp://127.0.0.1:${fork.port}`);
      const visit = async () =>
        text((await once(get({ port: fork.port, agent: false }), 'response'))[0]);
      expect([await visit(), await visit()]).toEqual(['+', '++']);
      for (const strategy of ['restart', 'spare']) {
        expect((await rewindJson('fork', 'reset', fork.name)).strategy).toBe(strategy);
        expect(await visit()).toBe('+');
      }
      expect((await rewindError('fork', 'create', 'mute')).message).toContain('has no port');
    });
  });
