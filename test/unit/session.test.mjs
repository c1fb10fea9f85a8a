// When a session connects, and what it does when its helper goes. test/faults kills real helpers.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createMessageConnection } from 'vscode-jsonrpc/node';
import { plainChannel } from '../../helper/client/channel';
import { Session } from '../../helper/client/session';
import { tempFolder } from './support.mjs';

/** A session with a peer that gives each request to `answer`, or else returns its connection's number. */
async function setUp({ answer, beforeOpening, ...options } = {}) {
  const folder = tempFolder();
  const [requests, startModes, peers] = [[], [], []];
  const server = createServer((socket) => {
    const rpc = createMessageConnection(
      socket.on('error', () => {}),
      socket,
    );
    const number = peers.push({ socket, rpc });
    const die = () => new Promise(() => socket.destroy());
    rpc.onRequest((name) => {
      const method = name.replace('rewind/', '');
      requests.push(method);
      return answer?.(method, { number, die }) ?? number;
    });
    rpc.listen();
  });
  await once(server.listen(join(folder, 'socket')), 'listening');
  async function openStream(startMode) {
    startModes.push(startMode);
    await beforeOpening?.(startMode);
    return connect(join(folder, 'socket')).on('error', () => {});
  }
  const session = new Session({ openStream, ...options });
  onTestFinished(async () => {
    await session.close();
    server.close();
  });
  return { session, requests, startModes, peers };
}

test('calls share one connection, and open another once it has gone', async () => {
  const { session, peers } = await setUp();
  expect(await Promise.all([session.call('list', {}), session.call('list', {})])).toEqual([1, 1]);
  const next = (event) => new Promise((resolve) => session.on(event, resolve));
  await Promise.all([next('changed'), peers[0].rpc.sendNotification('rewind/changed')]);
  await Promise.all([next('disconnected'), peers[0].socket.destroy()]);
  expect([session.isOpen, await session.call('list', {})]).toEqual([false, 2]);
});

test.each([
  [
    'a caller who may prompt does not share a silent failure',
    ['silent', 'prompt'],
    ['silent', 'prompt'],
    'fulfilled',
  ],
  ['a silent caller shares a prompt', ['prompt', 'silent'], ['prompt'], 'fulfilled'],
  ['two silent callers share a failure', ['silent', 'silent'], ['silent'], 'rejected'],
])('%s', async (_, callers, attempts, status) => {
  const { session, startModes } = await setUp({
    beforeOpening: (mode) => mode === 'silent' && Promise.reject(new Error('needs a password')),
  });
  const outcomes = await Promise.allSettled(
    callers.map((startMode) => session.call('list', {}, { startMode })),
  );
  expect([startModes, outcomes[1].status]).toEqual([attempts, status]);
});

test.each([
  [1, ['restore', 'recover'], 'Look.'],
  [2, ['restore', 'recover', 'recover'], 'Look.'],
  [9, ['restore', 'recover', 'recover', 'recover'], expect.stringContaining('Run any')],
])('when %i helpers die, the request is never repeated', async (deaths, sent, hint) => {
  const { session, requests } = await setUp({
    answer: (_, { number, die }) => (number <= deaths ? die() : undefined),
    recoveryHint: 'Look.',
  });
  await expect(session.call('restore', {})).rejects.toMatchObject({ code: 'helperDied', hint });
  expect(requests).toEqual(sent);
});

test('a failed handshake is tried again, three times in all', async () => {
  const createChannel = vi.fn().mockRejectedValue(new Error('closed'));
  const { session } = await setUp({ createChannel });
  await expect(session.call('list', {})).rejects.toMatchObject({ code: 'helperFailed' });
  expect(createChannel).toHaveBeenCalledTimes(3);
  createChannel.mockImplementation(plainChannel).mockRejectedValueOnce(new Error('closed'));
  await expect(session.call('list', {})).resolves.toBeGreaterThan(0);
});

test('reconnecting lets a call finish on the old connection', async () => {
  let finish;
  const slow = new Promise((resolve) => (finish = resolve));
  const { session, requests } = await setUp({
    answer: (method) => (method === 'restore' ? slow : undefined),
  });
  const restoring = session.call('restore', {});
  await expect.poll(() => requests).toEqual(['restore']);
  session.reconnect();
  expect(await session.call('list', {})).toBe(2);
  finish('done');
  expect(await restoring).toBe('done');
});

test('closing fails what is under way, and starts no helper to recover it', async () => {
  const { session, requests, startModes } = await setUp({ answer: () => new Promise(() => {}) });
  const failed = expect(session.call('restore', {})).rejects.toMatchObject({ code: 'helperDied' });
  await expect.poll(() => requests).toEqual(['restore']);
  await session.close();
  await failed;
  expect(startModes).toHaveLength(1);
});
