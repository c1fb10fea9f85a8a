// No real server misbehaves like this, so these are fakes. The drivers are the real ones.
import { Duplex } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { engineNamed } from '../../helper/daemon/engines/registry';
import { container, files } from './support.mjs';

/** A server that says the same to everything, unasked too if it `greets`. */
function serverSaying(reply, { greets = false, hangsUp = false } = {}) {
  const process = { pid: 1, parent: 0, args: ['server'] };
  const connect = async () => {
    const say = () => {
      stream.push(reply);
      if (hangsUp) stream.push(null);
    };
    const stream = new Duplex({ read() {}, write: (_, __, done) => done(say()) });
    if (greets) say();
    return stream;
  };
  const nothing = async () => undefined;
  const inside = {
    processes: [process],
    connect,
    listeners: async () => [{ path: '/socket' }],
    environment: nothing,
    readFile: nothing,
    openFiles: nothing,
    listFolder: async () => [],
  };
  return { container: container(), files: files(), readFile: nothing, server: { inside, process } };
}

describe.each(['postgres', 'mysql', 'redis'])('%s', (name) => {
  test('that talks nonsense and hangs up is neither flushed nor ready', async () => {
    const database = serverSaying(Buffer.alloc(64, 0xff), {
      greets: name === 'mysql',
      hangsUp: true,
    });
    expect(await engineNamed(name).durability.flush(database)).toMatch(/could not be/);
    expect((await engineNamed(name).health.readiness(database)).state).toBe('unchecked');
  });
});

test('a reply that makes the driver throw ends only that connection', async () => {
  const unknownAuthentication = Buffer.from('520000000800000063', 'hex');
  expect(
    await engineNamed('postgres').durability.flush(serverSaying(unknownAuthentication)),
  ).toMatch(/Unknown authentication/);
});

test('a reply is limited in size, and its words cannot steer a terminal', async () => {
  const redis = engineNamed('redis');
  const endless = Buffer.concat([Buffer.from('$999999999\r\n'), Buffer.alloc(17 << 20)]);
  expect((await redis.durability.prepareStop(serverSaying(endless), [])).reason).toMatch(
    /could not be saved/,
  );
  const { reason } = await redis.durability.prepareStop(
    serverSaying(`-ERR \x1b[2J${'a'.repeat(5000)}\r\n`),
    [],
  );
  expect(reason).toMatch(/ERR \[2Ja{150,200}\)$/);
});
