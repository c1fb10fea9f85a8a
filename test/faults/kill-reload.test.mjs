// The helper dies while a server is suspended, and no client is there to start another.
import { readdirSync, readFileSync, renameSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inspect, startedAt, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { pidOfChild } from '../lab/postgres.mjs';
import { rewindError, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { run, sh, until } from '../../scripts/shell.mjs';
import {
  arm,
  delayHalt,
  expectNoLeftovers,
  expectNoneSuspended,
  holdingAt,
  PGDATA,
  recovered,
  runPair,
  runPostgresPair,
  settled,
  storedValues,
  valueOf,
} from './harness.mjs';

const dockerHost = useDockerHost();

test('the watchdog waits for a helper that is slow to let go of its locks', async () => {
  const pair = await runPostgresPair('waiting');
  await pair.write('saved');
  await rewindJson('snapshot', pair.name);
  await pair.write('old 1');
  await settled();
  arm({ match: 'suspendWhileWaiting', action: 'die slowly' });
  await expect(ask('restore', { container: pair.name })).rejects.toThrow();
  await recovered(dockerHost);
  await expectNoneSuspended(pair.name);
  expect(await valueOf(pair)).toBe('old 1');
});

test('a helper that dies while a slow halt has the server resumed leaves it serving', async () => {
  const pair = await runPostgresPair('slow', ['--rm']);
  await pair.write('saved');
  await rewindJson('snapshot', pair.name);
  await pair.write('old 1');
  await settled();
  const started = await startedAt(pair.name);
  await delayHalt(pair.name);
  arm({ match: 'sendSignal 18' });
  await expect(ask('restore', { container: pair.name })).rejects.toThrow();
  await recovered(dockerHost);
  await expectNoneSuspended(pair.name);
  expect([await valueOf(pair), await startedAt(pair.name)]).toEqual(['old 1', started]);
});

test('a container that is started on half an exchange exits, and recovery starts it', async () => {
  const pair = await runPostgresPair('half');
  await pair.write('saved');
  await rewindJson('snapshot', 'half');
  await pair.write('old 1');
  await settled();
  arm({ match: 'exchange data', withWatchdog: true });
  await expect(ask('restore', { container: 'half' })).rejects.toThrow();

  // Releases before 0.5 know only format 1, and refuse to touch a store whose journal has another.
  const [entry] = readdirSync(`${dockerHost.store}/journal`).filter((file) => /intent$/.test(file));
  expect(JSON.parse(readFileSync(`${dockerHost.store}/journal/${entry}`, 'utf8')).format).toBe(2);

  await docker('kill', 'half');
  await docker('start', 'half');
  await until('the exit', async () => (await stateOf('half')) === 'exited');
  await settled();
  expect(await valueOf(pair)).toBe('saved');
  await rewindJson('undo', 'half');
  expect(await valueOf(pair)).toBe('old 1');
});

test('half an exchange waits for a folder that was moved away meanwhile', async () => {
  const folder = `${scratchFolder('bound')}/data`;
  const pair = await runPostgresPair('bound', [], { args: ['-v', `${folder}:${PGDATA}`] });
  await pair.write('saved');
  await rewindJson('snapshot', 'bound');
  await pair.write('old 1');
  await settled();
  arm({ match: 'exchange data', withWatchdog: true });
  await expect(ask('restore', { container: 'bound' })).rejects.toThrow();
  await docker('kill', 'bound');
  renameSync(folder, `${folder}.moved`);
  await rewindJson('list');
  await expect(ask('recover')).rejects.toThrow('has been moved or replaced');

  renameSync(`${folder}.moved`, folder);
  await ask('recover');
  expect(await valueOf(pair)).toBe('saved');
  await rewindJson('undo', 'bound');
  expect(await valueOf(pair)).toBe('old 1');
  for (const { id } of await rewindJson('list', 'bound', '--all'))
    await rewindJson('delete', 'bound', id);
});

test.each(['sendSignal 12', 'rename.*global .*gate'])(
  'a server that is killed and started again after "%s" has nothing exchanged under it',
  async (match) => {
    const name = `revived-${match.length}`;
    const pair = await runPostgresPair(name);
    await pair.write('saved');
    await rewindJson('snapshot', name);
    await pair.write('old');
    await pair.db.query('CHECKPOINT');
    await settled();
    const error = await holdingAt(
      match,
      () => rewindError('restore', name),
      () => docker('restart', '-t', '0', name),
    );
    expect(error.code).toBe('containerChanged');
    await docker('start', name);
    await pair.db.ready();
    expect(await valueOf(pair)).toBe('old');
  },
);

test('a server that has begun crash recovery by then is restarted instead', async () => {
  const pair = await runPostgresPair('crashed');
  await pair.write('saved');
  await rewindJson('snapshot', 'crashed');
  await pair.write('old');
  await pair.db.query('CREATE TABLE wide AS SELECT generate_series(1, 300000)');
  await settled();
  const postmaster = (await inspect('crashed')).State.Pid;
  const startupNow = () =>
    readFileSync(`/proc/${postmaster}/task/${postmaster}/children`, 'utf8')
      .match(/\d+/g)
      ?.find((pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('startup'));
  let startup;
  const restoring = holdingAt(
    'rename.*intent',
    () => rewindJson('restore', 'crashed'),
    async () => {
      process.kill(await pidOfChild('crashed', 'walwriter'), 'SIGKILL');
      startup = Number(await until('crash recovery', startupNow, { everyMs: 1 }));
      process.kill(startup, 'SIGSTOP');
    },
  );
  await until('the reload to give up', async () =>
    (await sh('docker logs crashed 2>&1')).includes('SIGHUP'),
  );
  process.kill(startup, 'SIGCONT');
  expect((await restoring).restartReason).toContain('recovering from a crash');
  expect(await valueOf(pair)).toBe('saved');
  await rewindJson('undo', 'crashed');
  expect(await valueOf(pair)).toBe('old');
});

test('an entry that cannot be exchanged puts the others back', async () => {
  const pair = await runPostgresPair('stuck');
  await pair.write('saved');
  await rewindJson('snapshot', 'stuck');
  await pair.write('old 1');
  await settled();
  const started = await startedAt('stuck');
  const chattr = (flag) =>
    run('chattr', [flag, `${dockerHost.dataRoot}/volumes/stuck-data/_data/pg_ident.conf`]);
  await chattr('+i');
  const error = await rewindError('restore', 'stuck').finally(() => chattr('-i'));
  expect(error).toMatchObject({ errno: 'EPERM' });
  expect([await valueOf(pair), await startedAt('stuck')]).toEqual(['old 1', started]);
  await settled();
  expectNoLeftovers(dockerHost);
});

test('the watchdog starts a container that was left stopped, and gives another its network back', async () => {
  const pair = await runPostgresPair('owner', [], { bridge: true });
  await docker(
    'run',
    '-d',
    '--name',
    'guest',
    '--network=container:owner',
    'postgres:15',
    'sleep',
    'inf',
  );
  await pair.write('live');
  await settled();
  arm({ match: 'answered stop' });
  await expect(ask('snapshot', { container: 'owner', mode: 'stop' })).rejects.toThrow();
  await recovered(dockerHost);
  expect(await valueOf(pair)).toBe('live');
  expect(await docker('exec', 'guest', 'pg_isready', '-h', '127.0.0.1')).toContain('accepting');
});

test('a write that gets past the signals has Docker pause the container instead', async () => {
  const pair = await runPair('entered', ['--health-cmd=true', '--health-interval=1s']);
  await pair.write('before');
  await settled();
  const write = 'printf after >/a/value; printf after >/b/value';
  await holdingAt(
    'clone last',
    () => rewindJson('snapshot', 'entered'),
    () => docker('exec', 'entered', 'sh', '-c', write),
  );
  expect(storedValues(dockerHost, 'entered')).toMatchObject([{ value: 'after' }]);
});
