// Clients that leave, and that crowd each other.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { startedAt } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { ask, connectHelper, helperSocket } from '../lab/rpc.mjs';
import { until } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { addUser } from '../lab/users.mjs';
import {
  arm,
  disarm,
  expectNoLeftovers,
  holdingAt,
  runPair,
  settled,
  storedValues,
  tripped,
  valueOf,
} from './harness.mjs';

const dockerHost = useDockerHost();
let count = 0;
let name, pair;

beforeEach(async () => {
  pair = await runPair((name = `box${++count}`), ['--label', 'rewind.standby=off']);
  await pair.write('saved');
  await rewindJson('snapshot', name, 'base');
  await pair.write('live');
  await settled();
});

async function interrupt(signal, step, verb) {
  let client;
  const start = () => rewind([verb, name], { onSpawn: (child) => (client = child) });
  const { log } = await ask('status');
  const outcome = await holdingAt(step, start, async () => {
    const logged = readFileSync(log, 'utf8').length;
    client.kill(signal);
    await until('the helper to hear of it', () =>
      readFileSync(log, 'utf8').slice(logged).includes(`Asked to cancel ${verb}`),
    );
  });
  await settled();
  expectNoLeftovers(dockerHost);
  return outcome;
}

test.each(['SIGINT', 'SIGKILL'])('%s before the commit point changes nothing', async (signal) => {
  const started = await startedAt(name);
  for (const verb of ['snapshot', 'restore']) {
    const outcome = await interrupt(signal, 'clone last', verb);
    if (signal === 'SIGINT')
      expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining('Cancelled') });
    expect([await valueOf(pair), await startedAt(name)]).toEqual(['live', started]);
    expect(storedValues(dockerHost, name)).toHaveLength(1);
  }
});

test.each(['SIGINT', 'SIGKILL'])(
  'after the commit point, %s does not stop a restore',
  async (signal) => {
    const outcome = await interrupt(signal, 'exchange data', 'restore');
    if (signal === 'SIGINT')
      expect(outcome).toMatchObject({ code: 0, stdout: expect.stringContaining('Restored') });
    expect(await valueOf(pair)).toBe('saved');
  },
);

test('operations on one volume queue, across helpers, while other containers go ahead', async () => {
  const colleague = await addUser('colleague', { sudo: 'passwordless' });
  await (await runPair('unrelated')).write('other');
  const window = await connectHelper();
  const phases = [];
  window.connection.onUnhandledProgress(({ value }) => phases.push(value.phase));
  const finished = [];
  const note = (label, work) => work.then((result) => (finished.push(label), result));
  let queued;

  await holdingAt(
    'exchange data',
    () => rewindJson('restore', name),
    async () => {
      queued = [
        note(
          'window',
          window.call('snapshot', { container: name, name: 'window', progressToken: 't' }),
        ),
        note('colleague', colleague.rewind(['snapshot', name, 'colleague'])),
      ];
      await until('the queue', () => phases.includes('waiting'));
      await until(
        'the second helper',
        async () =>
          JSON.parse((await colleague.rewind(['helper', 'status', '--json'])).stdout).operations,
      );
      await rewindJson('snapshot', 'unrelated');
      await rewindJson('restore', 'unrelated');
      expect(finished).toEqual([]);
    },
  );
  expect((await Promise.all(queued))[1].code).toBe(0);
  const taken = storedValues(dockerHost, name).filter((each) =>
    ['window', 'colleague'].includes(each.name),
  );
  expect(taken.map(({ value }) => value)).toEqual(['saved', 'saved']);
  window.close();

  // The lock dies with its holder, and whoever was waiting finishes the dead one's work first.
  arm({ match: 'exchange data', action: 'hold' });
  await pair.write('live again');
  const { pid } = await ask('status');
  const doomed = ask('restore', { container: name, name: 'base' }).catch(() => {});
  await tripped();
  const waiting = colleague.rewind(['snapshot', name, 'after']);
  await until(
    'the wait',
    async () =>
      JSON.parse((await colleague.rewind(['helper', 'status', '--json'])).stdout).operations,
  );
  process.kill(pid, 'SIGKILL');
  await doomed;
  disarm();
  expect((await waiting).code).toBe(0);
  expect(storedValues(dockerHost, name).slice(0, 2)).toMatchObject([
    { name: 'after', value: 'saved' },
    { kind: 'undo', value: 'live again' },
  ]);
  await colleague.rewind(['helper', 'stop']);
});

test('a watcher hears of containers and snapshots', async () => {
  const window = await connectHelper();
  onTestFinished(window.close);
  // As a view does, it looks only when it is told to.
  let shown;
  let looking = Promise.resolve();
  const look = async () => {
    const { containers, snapshots } = await window.call('overview');
    const own = snapshots.filter(({ container }) => container === name);
    shown = [...containers, ...own].map((each) => each.name);
  };
  window.connection.onNotification('rewind/changed', () => {
    looking = looking.then(look).catch(() => {});
  });
  const comesToShow = (...names) => expect.poll(() => shown).toEqual(names);
  await window.call('watch', { enabled: true });
  await comesToShow(name, 'base');
  // Each kind twice, since a late word about the change before could explain one.
  for (const [from, to] of [
    ['base', 'renamed'],
    ['renamed', 'base'],
  ]) {
    await rewindJson('rename', name, from, to);
    await comesToShow(name, to);
  }
  await runPair('newcomer');
  await comesToShow(name, 'newcomer', 'base');
  await docker('rm', '-f', 'newcomer');
  await comesToShow(name, 'base');
});

test('the command exits when its connection ends in the middle of a message', async () => {
  await rewindJson('helper', 'stop');
  // A real helper cannot be made to die between two bytes.
  const server = createServer((socket) =>
    socket.on('error', () => {}).once('data', () => socket.end('Content-Length: 99\r\n\r\n{')),
  ).listen(helperSocket());
  onTestFinished(() => void server.close());
  expect((await rewindError('list')).code).toBe('helperDied');
});

test('an overview of many containers shows each change at once', async () => {
  const others = Array.from({ length: 10 }, (_, index) => `other${index}`);
  for (const other of others)
    await docker('create', '--name', other, '-v', '/data', 'debian:bookworm', 'true');
  await ask('snapshot', { container: name, name: 'before' });
  await ask('overview');
  await docker('pause', name);
  await docker('rm', '-v', others.pop());
  await ask('rename', { container: name, name: 'before', newName: 'after' });
  const { containers, snapshots } = await ask('overview');
  expect(containers.map((each) => [each.name, each.state])).toEqual([
    [name, 'paused'],
    ...others.map((other) => [other, 'stopped']),
  ]);
  expect(snapshots.find(({ container }) => container === name).name).toBe('after');
});
