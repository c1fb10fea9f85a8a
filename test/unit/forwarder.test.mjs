// How the connections at a fork's address end, on real sockets.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Fork } from '../../helper/daemon/forks/fork';
import { Forwarder } from '../../helper/daemon/forks/forwarder';

const NO_LIMIT_MS = 3_600_000;

async function portOf(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

/** An open forwarder in front of an echo server. Its clients never close by themselves. */
async function start() {
  const received = [];
  const echo = createServer((socket) => {
    socket.on('error', () => {}).on('data', (chunk) => received.push(String(chunk)));
    socket.pipe(socket);
  });
  const target = await portOf(echo);
  const forwarder = new Forwarder(async () => connect(target, '127.0.0.1'));
  const port = await portOf(forwarder.server);
  forwarder.open();
  onTestFinished(() => {
    forwarder.close();
    echo.close();
  });
  async function join(text) {
    const client = connect({ port, host: '127.0.0.1', allowHalfOpen: true });
    onTestFinished(() => client.destroy());
    const [[accepted]] = await Promise.all([
      once(forwarder.server, 'connection'),
      once(client, 'connect'),
    ]);
    client.write(text);
    return Object.assign(client, { accepted });
  }
  return { forwarder, received, join };
}

test('draining waits until a client has closed, and passes on nothing more', async () => {
  const { forwarder, received, join } = await start();
  const client = await join('before');
  await once(client, 'data');
  forwarder.isUsed = false;
  const drained = forwarder.drain(NO_LIMIT_MS);
  await once(client, 'end');
  client.write('too late');
  await once(client.accepted, 'data');
  expect(await Promise.race([drained, setImmediate('waiting')])).toBe('waiting');
  client.end();
  await drained;
  expect([received, forwarder.isUsed]).toEqual([['before'], false]);
});

test('draining gives up on a client that never closes', async () => {
  const { forwarder, join } = await start();
  await once(await join('before'), 'data');
  await forwarder.drain(10);
  const count = await new Promise((resolve) =>
    forwarder.server.getConnections((_, open) => resolve(open)),
  );
  expect(count).toBe(0);
});

test('a client that comes meanwhile waits, and is served afterwards', async () => {
  const { forwarder, received, join } = await start();
  const earlier = await join('before');
  await once(earlier, 'data');
  const drained = forwarder.drain(NO_LIMIT_MS);
  const client = await join('after');
  expect(client.accepted.isPaused()).toBe(true);
  earlier.end();
  await drained;
  expect(received).toEqual(['before']);
  forwarder.hold();
  forwarder.open();
  expect(String(await once(client, 'data'))).toBe('after');
});

test.each([
  ['closed its end', (client) => client.end()],
  ['had 200 ms to', () => vi.advanceTimersByTime(200)],
])('a fork lets clients in to its spare only when an earlier one has %s', async (_, finish) => {
  const { forwarder, join } = await start();
  const client = await join('before');
  await once(client, 'data');
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const template = { mounts: [], parent: { database: { engine: {} } } };
  const fork = Object.assign(new Fork(template, undefined, {}), {
    forwarder,
    snapshot: {},
    instances: {
      active: { server: { database: { engine: {} } } },
      objection: 'it cannot be reloaded',
      reset: async () => ({ strategy: 'spare' }),
    },
  });
  const open = vi.spyOn(forwarder, 'open');
  const reset = fork.reset({ commitPoint() {}, enter() {} }, {});
  await once(client, 'end');
  vi.advanceTimersByTime(190);
  await setImmediate();
  expect(open).not.toHaveBeenCalled();
  finish(client);
  expect((await reset).strategy).toBe('spare');
});

test('a pause holds back what clients send, and tells whether one is waiting for an answer', async () => {
  const { forwarder, received, join } = await start();
  const client = await join('before');
  await once(client, 'data');
  expect(forwarder.pause()).toBe(false);
  client.write('during');
  await once(client.accepted, 'data');
  await setImmediate();
  expect([received, forwarder.pause()]).toEqual([['before'], true]);
  forwarder.open();
  expect(String(await once(client, 'data'))).toBe('during');
});
