// How the connections at a fork's address end, on real sockets.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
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
    await once(client, 'connect');
    client.write(text);
    return client;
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
  expect(await Promise.race([drained, sleep(50, 'waiting')])).toBe('waiting');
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
  await sleep(50);
  earlier.end();
  await drained;
  expect(received).toEqual(['before']);
  forwarder.hold();
  forwarder.open();
  expect(String(await once(client, 'data'))).toBe('after');
});
