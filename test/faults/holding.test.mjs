// What goes wrong around a server while it is held still, and around the recovery of that.
import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { column, createFork, seededPostgres } from '../forks/support.mjs';
import { inspect, runFiles, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { run, until } from '../../scripts/shell.mjs';
import {
  arm,
  disarm,
  expectNoneSuspended,
  holdingAt,
  passed,
  PGDATA,
  recovered,
  runPair,
  runPostgresPair,
  settled,
  tripped,
  valueOf,
} from './harness.mjs';

const dockerHost = useDockerHost();
const NO_STEP = '$^';

/** Leaves a restore from "old 1" to "saved" in the journal, with no helper to recover it. */
async function interruptRestore(pair, match) {
  await pair.write('saved');
  await rewindJson('snapshot', pair.name);
  await pair.write('old 1');
  await settled();
  arm({ match, withWatchdog: true });
  await expect(ask('restore', { container: pair.name })).rejects.toThrow();
  const [entry] = fs.readdirSync(`${dockerHost.store}/journal`).filter((n) => /intent$/.test(n));
  return `${dockerHost.store}/journal/${entry}`;
}

test.each([
  ['exchange data', 'rewind.engine'],
  ['sent stop', 'rewind.engine'],
  ['exchange data', 'rewind.strategy'],
])('recovery from "%s" is not held up by a wrong %s on a sharer', async (match, label) => {
  const name = `${match}-${label}`.replace(/\W/g, '-');
  const pair = await runPair(name);
  const args = ['--stop-timeout', '0', '--label', `${label}=nonsense`];
  await runFiles(`${name}-sharer`, { volumes: [`${name}-a:/data`], args });
  await interruptRestore(pair, match);
  await rewindJson('snapshot', name, 'afterwards');
  expect(await valueOf(pair)).toBe(match === 'sent stop' ? 'old 1' : 'saved');
  expect(await stateOf(`${name}-sharer`)).toBe('running');
});

test('doctor names an interrupted operation that cannot be finished', async () => {
  const pair = await runPostgresPair('stuck');
  const entry = await interruptRestore(pair, 'exchange data');
  const { Source } = (await inspect('stuck')).Mounts[0];
  fs.renameSync(Source, `${Source}.moved`);
  const { hostPath } = JSON.parse(fs.readFileSync(entry, 'utf8')).swaps[0];
  // A volume that is gone counts as deleted. A folder may have been moved.
  fs.writeFileSync(entry, fs.readFileSync(entry, 'utf8').replace(/"volume": ?"stuck-data",/, ''));
  const journal = async () => (await ask('doctor')).filter(({ name }) => name === 'Journal');
  await rewind(['list']);
  expect(await journal()).toMatchObject([
    { status: 'failed', message: expect.stringContaining(entry) },
  ]);
  fs.renameSync(`${Source}.moved`, hostPath);
  expect(await journal()).toEqual([]);
  expect(await valueOf(pair)).toBe('saved');
});

test('a journal entry of format 1 is recovered', async () => {
  const pair = await runPair('earlier');
  const entry = await interruptRestore(pair, 'exchange data');
  fs.writeFileSync(entry, JSON.stringify({ ...JSON.parse(fs.readFileSync(entry)), format: 1 }));
  await rewindJson('list');
  expect(await valueOf(pair)).toBe('saved');
});

test('a journal entry above 1 MiB is recovered', async () => {
  const pair = await runPostgresPair('many');
  const names = `seq -f "${'x'.repeat(230)}%g" 4500`;
  await docker(
    'exec',
    '-u',
    'postgres',
    '-w',
    PGDATA,
    'many',
    'sh',
    '-c',
    `${names} | xargs touch`,
  );
  const entry = await interruptRestore(pair, 'exchange data');
  expect(fs.statSync(entry).size).toBeGreaterThan(2 ** 20);
  await rewindJson('list');
  expect(await valueOf(pair)).toBe('saved');
});

test('an unlogged table that is filled during the snapshot of a fork is in it', async () => {
  const db = await seededPostgres('parent');
  const { id, url } = await createFork('parent');
  await settled();
  const checkpoint = () => column(url, 'SELECT checkpoint_lsn FROM pg_control_checkpoint()');
  const [before] = await checkpoint();
  const { stopReason } = await holdingAt(
    'clone live',
    () => rewindJson('snapshot', id, 'late'),
    async () => {
      await until('the flush', async () => (await checkpoint())[0] !== before);
      await column(url, 'CREATE UNLOGGED TABLE late AS SELECT 7 AS n');
    },
  );
  expect(stopReason).toMatch(/^parent-fork-1 was stopped because it has unlogged tables/);
  expect(await column(url, 'TABLE late')).toEqual([7]);
  await rewindJson('restore', 'parent', 'late');
  expect(await db.column('TABLE late')).toEqual([7]);
});

/** Restores a crash image, and has Docker signal the server while its start-up process is held. */
async function signalledDuringReload(name, verb) {
  const db = await seededPostgres(name, { args: ['-v', `${name}-data:${PGDATA}`] });
  await ask('snapshot', { container: name, name: 'crashed', standby: false });
  await db.query('UPDATE t SET n = 2');
  const { State, Mounts } = await inspect(name);
  const read = (path) => fs.readFileSync(path, 'utf8');
  const isStartUp = (pid) =>
    fs.existsSync(`/proc/${pid}`) && /startup/.test(read(`/proc/${pid}/cmdline`));
  await settled();
  arm({ after: 'rename.*gate .*global', match: 'sendSignal 1$', action: 'hold' });
  const restoring = ask('restore', { container: name, standby: false }).catch((error) => error);
  await tripped();
  disarm();
  const children = () => read(`/proc/${State.Pid}/task/${State.Pid}/children`).match(/\d+/g) ?? [];
  const startUp = await until('the start-up process', () => children().find(isStartUp), {
    everyMs: 1,
  });
  process.kill(startUp, 'SIGSTOP');
  const since = String(Date.now() / 1000);
  const signalling = docker(verb, name);
  await until('the signal', () => /stopping/.test(read(`${Mounts[0].Source}/postmaster.pid`)));
  process.kill(startUp, 'SIGCONT');
  await signalling;
  const outcome = await restoring;
  const span = ['--since', since, '--until', String(Date.now() / 1000), '-f', `container=${name}`];
  const exits = await docker('events', ...span, '-f', 'event=die');
  expect(exits).toMatch(/exitCode=/);
  expect(exits).not.toMatch(/exitCode=137/);
  return { db, outcome };
}

test('"docker restart" during a reload neither hangs Postgres nor fails the restore', async () => {
  const { db, outcome } = await signalledDuringReload('restarted', 'restart');
  expect(outcome).toMatchObject({ name: 'crashed', readiness: 'answered' });
  expect(await db.column('TABLE t')).toEqual([0]);
});

test('"docker stop" during a reload is not blamed on the snapshot', async () => {
  const { db, outcome } = await signalledDuringReload('stopped', 'stop');
  expect(outcome.message).toMatch(/^stopped was stopped meanwhile.*previous data is back/);
  await docker('start', 'stopped');
  await db.ready();
  expect(await db.column('TABLE t')).toEqual([2]);
});

test.each(['snapshot', 'restore'])('a %s that cannot resume the server fails', async (verb) => {
  const db = await seededPostgres(verb);
  await settled();
  arm({ match: NO_STEP, refuse: 'sendSignal 18' });
  expect((await rewindError(verb, verb)).message).toContain('could not resume it');
  disarm();
  await recovered(dockerHost);
  await expectNoneSuspended(verb);
  expect(await db.column('TABLE t')).toEqual([0]);
});

test.each(['absent', 'false'])(
  'with %s for the watchdog’s shell, no server is suspended',
  async (name) => {
    const db = await seededPostgres(name);
    await rewind(['helper', 'stop']);
    onTestFinished(() => rewind(['helper', 'stop']));
    // Each step is noted, and none trips.
    arm({
      match: 'sendSignal 19|suspendWhileWaiting|sent pause',
      skip: 1000,
      refuse: `watchdog .*${name}`,
    });
    expect((await rewindJson('snapshot', name, 'plain')).mode).toBe('freeze');
    await db.query('CREATE UNLOGGED TABLE scratch AS SELECT 1');
    expect((await rewindJson('snapshot', name)).stopReason).toContain('watchdog');
    expect((await rewindJson('restore', name, 'seeded')).restartReason).toContain('watchdog');
    expect(passed()).toEqual(['sent pause']);
  },
);

test('a flood of connections to a fork leaves the helper able to work', async () => {
  const db = await seededPostgres('flooded');
  await rewind(['helper', 'stop']);
  onTestFinished(() => rewind(['helper', 'stop']));
  await settled();
  await run('prlimit', ['--nofile=400', `--pid=${(await ask('status')).pid}`]);
  const command = ['-c', 'max_connections=300'];
  await seededPostgres('roomy', { command });
  const { port, url } = await createFork('roomy');
  const clients = Array.from({ length: 500 }, () =>
    connect(port, '127.0.0.1').on('error', () => {}),
  );
  await Promise.all(clients.map((client) => once(client.resume(), 'connect')));
  await until(
    'the surplus to be turned away',
    () => clients.filter(({ closed }) => closed).length >= 400,
  );
  await rewindJson('restore', 'flooded');
  expect(await db.column('TABLE t')).toEqual([1]);
  expect(clients.filter(({ closed }) => !closed)).toHaveLength(100);
  for (const client of clients) client.destroy();
  expect(await until('room', () => column(url, 'TABLE t').catch(() => undefined))).toEqual([1]);
});
