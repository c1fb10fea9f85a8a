// The helper's own connections to Docker.
import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { Docker } from '../../helper/daemon/docker/client.ts';
import { readFromContainer, writeMembers } from '../../helper/daemon/docker/files.ts';
import { docker } from '../lab/daemon.mjs';
import { useDockerHost } from '../lab/suite.mjs';

useDockerHost({ size: '1G' });

/** A client that shows each of its sockets to `onSocket` before it writes there. */
const clientWith = (onSocket) =>
  new Docker('/run/docker.sock', (socket) => {
    onSocket(socket);
    return true;
  });

/** As on a busy machine: the empty write that ends a request comes after Docker has answered. */
function delayLastWrite(socket, onDelayed) {
  const writeAll = socket._writev.bind(socket);
  socket._writev = (chunks, done) => {
    // Left with the rest, it would take another turn of the event loop, which may read the answer.
    const filled = chunks.filter(({ chunk }) => chunk.length > 0);
    if (filled.length === chunks.length) return writeAll(chunks, done);
    writeAll(filled, () => {
      // No event may be handled meanwhile, or the answer would be read first.
      execFileSync('sleep', ['2']);
      onDelayed();
      socket._write(Buffer.alloc(0), 'buffer', done);
    });
  };
}

test('an upload succeeds though Docker answers before the request’s last write', async () => {
  const id = (await docker('create', 'debian:bookworm', 'true')).trim();
  const text = 'x'.repeat(500_000);
  let delays = 0;
  const slow = clientWith((socket) => delayLastWrite(socket, () => delays++));
  await writeMembers(slow, id, [{ header: { name: 'sent' }, contents: Buffer.from(text) }]);
  expect(delays).toBe(1);
  expect(await readFromContainer(new Docker('/run/docker.sock'), { id }, '/sent', 1e6)).toBe(text);
});

test('each request has a connection of its own, which is checked, and closed afterwards', async () => {
  const sockets = [];
  const client = clientWith((socket) => sockets.push(socket));
  await client.api.ping();
  await client.api.listContainers();
  await expect(client.api.getContainer('absent').inspect()).rejects.toThrow(/no such container/i);
  await expect.poll(() => sockets.map(({ closed }) => closed)).toEqual([true, true, true]);
});
