import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Framer } from '../../helper/client/relay/postgres/wire';

/**
 * Stands before a Postgres, and ends connections as a reset does, but at a chosen point of what the
 * server says. A real reset cannot be timed that closely. The points lie between messages, or with
 * `tls` between the pieces that arrive.
 */
export async function startCutter(serverPort, { tls = false } = {}) {
  const pairs = new Set();
  let left = Infinity;
  const cut = () => {
    for (const { near, far } of pairs) {
      near.end();
      far.destroy();
    }
    pairs.clear();
  };
  const listener = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: serverPort, noDelay: true });
    const pair = { near, far };
    const framer = Object.assign(new Framer(), { isTrusted: true });
    const pass = (piece) => {
      if (!pairs.has(pair)) return;
      if (left-- === 0) cut();
      else near.write(piece);
    };
    pairs.add(pair);
    near.on('data', (chunk) => far.write(chunk)).on('close', () => far.destroy());
    far.on('data', (chunk) => {
      if (tls) return pass(chunk);
      framer.push(chunk);
      for (let message; (message = framer.next());) pass(message);
    });
    far.on('end', () => near.end());
    for (const socket of [near, far]) socket.on('error', () => {});
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  return {
    port: listener.address().port,
    cut,
    /** As if the news were slow to arrive: a client finds out when it sends something. */
    cutUnseen() {
      for (const { near, far } of pairs) {
        near.once('data', () => near.end());
        far.destroy();
      }
    },
    /** Runs `work`, with one cut after the server has said `count` things. Gives whether it said more. */
    async cutAfter(count, work) {
      left = count;
      await work();
      const hasCut = left < 0;
      left = Infinity;
      return hasCut;
    },
    close() {
      cut();
      listener.close();
    },
  };
}
