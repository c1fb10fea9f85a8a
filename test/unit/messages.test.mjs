import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { messageReader, messageWriter } from '../../helper/protocol/messages';

const EVERY_BYTE = Buffer.from(Array.from({ length: 70_000 }, (_, index) => index % 256));

test.each([
  ['bytes in a request', { method: 'a', params: { name: 'é\0', data: EVERY_BYTE } }],
  ['bytes in a result', { result: { data: EVERY_BYTE } }],
  ['no bytes', { result: { data: Buffer.alloc(0) } }],
  ['text with a NUL', { method: 'a', params: { data: 'a\0b' } }],
  ['no result', { result: null }],
])('a message with %s arrives as it was sent, and grows by no encoding', async (_, body) => {
  const message = { jsonrpc: '2.0', id: 1, ...body };
  const stream = new PassThrough();
  let sent = 0;
  stream.on('data', ({ length }) => (sent += length));
  const arrived = new Promise((resolve) => messageReader(stream).listen(resolve));
  await messageWriter(stream).write(message);
  expect(await arrived).toEqual(message);
  expect(sent).toBeLessThan(EVERY_BYTE.length + 200);
});
