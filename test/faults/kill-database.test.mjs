// The moments at which a real database has most to lose.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inspect, startedAt, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { rewindError, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { findProgram } from '../../scripts/shell.mjs';
import {
  arm,
  disarm,
  expectNoLeftovers,
  runPair,
  settled,
  storedValues,
  tripped,
  valueOf,
} from './harness.mjs';

const dockerHost = useDockerHost();

async function seeded(name, args) {
  const db = await runPostgres(name, { args });
  await db.query('CREATE TABLE t AS SELECT 1 AS n');
  return db;
}

test.each([
  ['frozen', 'clone last', []],
  ['stopping', 'sent stop', ['--mode', 'stop']],
  ['stopped', 'clone last', ['--mode', 'stop']],
])('the client brings back a database that was left %s', async (name, match, flags) => {
  const db = await seeded(name);
  arm({ match });
  expect((await rewindError('snapshot', name, ...flags)).code).toBe('helperDied');
  expect(await db.column('SELECT n FROM t')).toEqual([1]);
  expect(await rewindJson('list', name)).toEqual([]);
});

test.each(['exchange data', 'sent restart'])(
  'a --rm container killed at "%s" survives, restored',
  async (match) => {
    const name = match.replace(' ', '-');
    const db = await seeded(name, ['--rm']);
    await rewindJson('snapshot', name);
    await db.query('UPDATE t SET n = 2');
    await settled();
    arm({ match });
    await rewindError('restore', name, '--restart');
    expect(await db.column('SELECT n FROM t')).toEqual([1]);
    await rewindJson('undo', name);
    expect(await db.column('SELECT n FROM t')).toEqual([2]);
    expect((await inspect(name)).HostConfig.AutoRemove).toBe(true);
  },
);

const WRAPPED_REDIS = ['sh', '-c', 'redis-server --save "" --protected-mode no; true'];

test.each([
  ['its shell is suspended', 'sendSignal 19', []],
  ['it has been signalled', 'sendSignal 15', ['--rm']],
  ['the exchange', 'exchange data', ['--rm']],
])('a Redis behind a shell survives a helper that is killed after %s', async (_, match, args) => {
  const name = match.replace(' ', '-').toLowerCase() + '-wrapped';
  const db = await runDatabase('redis', name, 'redis:7.0', { args, command: WRAPPED_REDIS });
  await rewindJson('snapshot', name);
  await db.query('RPUSH', 'log', 1);
  await settled();
  arm({ match });
  expect((await rewindError('restore', name)).code).toBe('helperDied');
  if (match === 'exchange data') {
    expect(await db.numbers()).toEqual([]);
    await rewindJson('undo', name);
  }
  expect(await db.numbers()).toEqual([1]);
  expect(await docker('top', name, '-o', 'pid,stat')).not.toMatch(/\d +[TZ]/);
});

test('recovery takes an exchange back sooner than stop a server that it can no longer save', async () => {
  const db = await runDatabase('redis', 'relocked', 'redis:7.0', { command: ['--save', ''] });
  await rewindJson('snapshot', 'relocked');
  await settled();
  const started = await startedAt('relocked');
  const lockOut =
    "redis-cli CONFIG SET save '' && redis-cli RPUSH log 1 && redis-cli CONFIG SET requirepass new";
  const before = [findProgram('docker'), 'exec', 'relocked', 'sh', '-c', lockOut];
  arm({ match: 'exchange data', before });
  expect((await rewindError('restore', 'relocked')).code).toBe('helperDied');
  await settled();
  expect(await startedAt('relocked')).toBe(started);
  expectNoLeftovers(dockerHost);

  await docker('exec', 'relocked', 'redis-cli', '-a', 'new', 'CONFIG', 'SET', 'requirepass', '');
  await rewindJson('snapshot', 'relocked', 'later', '--mode', 'stop');
  expect(await db.numbers()).toEqual([1]);
});

test.each(['\\.rollback', 'exchange data'])(
  'a rollback killed at "%s" is completed',
  async (match) => {
    const name = `poisoned-${match.length}`;
    const db = await seeded(name);
    const settings = `${dockerHost.dataRoot}/volumes/${name}-data/_data/postgresql.auto.conf`;
    writeFileSync(settings, 'no_such_setting = 1');
    await rewindJson('snapshot', name);
    writeFileSync(settings, '');
    await db.query('UPDATE t SET n = 2');
    await settled();
    arm({ match, skip: match === 'exchange data' ? 1 : 0 });
    expect((await rewindError('restore', name)).code).toBe('helperDied');
    expect(await db.column('SELECT n FROM t')).toEqual([2]);
  },
);

test.each(['sent start', 'clone last'])(
  'crash recovery ahead of time, killed at "%s", leaves no trace',
  async (match) => {
    const name = `ahead-${match.replace(' ', '-')}`;
    const db = await seeded(name);
    // The snapshot and the standby each have one last pass before the recovered copy does.
    arm({ match, skip: match === 'sent start' ? 0 : 2 });
    await rewindJson('snapshot', name);
    await tripped();
    await settled();
    expect(await docker('ps', '-aq', '-f', 'label=rewind.internal')).toBe('');
    await db.query('DROP TABLE t');
    await rewindJson('restore', name);
    expect(await db.column('SELECT n FROM t')).toEqual([1]);
    await settled();
    expectNoLeftovers(dockerHost);
  },
);

test.each([
  ['before any exchange', { match: 'answered stop' }, ['old', 'old']],
  ['between two exchanges', { match: 'exchange data' }, ['saved', 'old']],
  ['after both', { match: 'exchange data', skip: 1 }, ['saved', 'saved']],
])('a container that Docker starts before recovery, %s, loses no write', async (_, trip, seen) => {
  const name = `early-${seen.join('-')}`;
  const pair = await runPair(name);
  await pair.write('saved');
  await rewindJson('snapshot', name);
  await pair.write('old');
  await settled();
  arm({ ...trip, withWatchdog: true });
  await expect(ask('restore', { container: name })).rejects.toThrow();
  disarm();
  expect(await stateOf(name)).toBe('exited');

  await docker('start', name);
  expect(await pair.values()).toEqual(seen);
  for (const path of ['/a/since', '/b/since']) await pair.box.write('written since', path);
  const started = await startedAt(name);
  await settled();

  expect(await valueOf(pair)).toBe(seen[0]);
  expect(await pair.box.read('/a/since')).toBe('written since');
  if (seen[0] === seen[1]) expect(await startedAt(name)).toBe(started);
  else {
    // The mixture had to end: what was written to the old tree is in the undo point.
    expect(storedValues(dockerHost, name)[0]).toMatchObject({ kind: 'undo', value: 'old' });
    await rewindJson('undo', name);
  }
  expect(await pair.box.read('/b/since')).toBe('written since');
});
