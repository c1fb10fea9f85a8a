// The thread that holds leases and runs relays. They go on working while the thread that uses them is
// blocked, as it is while a test runs a child process synchronously.
import { writeSync } from 'node:fs';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { Lease } from '../client/forks/lease';
import { ForkPool } from '../client/forks/pool';
import { servePool } from '../client/forks/pool-server';
import { printable } from '../client/format/values';
import { RewindError } from '../protocol';
import { newSession } from './session';
import type { Calls, FromThread, PoolStart, ToThread } from './thread-client';

const port = parentPort as MessagePort;
const post = (message: FromThread): void => port.postMessage(message);
const session = newSession();
const cancellation = new AbortController();
let lease: Lease | undefined;
let closePool: (() => Promise<void>) | undefined;

const calls: Calls = {
  async take(request, folder) {
    const options = { folder, signal: cancellation.signal };
    lease = await Lease.take(session, request, {
      ...options,
      onProgress: (progress) => post({ progress }),
    });
    return lease.fork;
  },
  cancel() {
    cancellation.abort();
    return Promise.resolve();
  },
  reset: () => (lease as Lease).reset(),
  snapshot: (params) => (lease as Lease).snapshot(params),
  async close() {
    try {
      await (closePool?.() ?? lease?.close());
    } finally {
      await session.close();
    }
    // The thread ends once the relay's last client has gone.
    port.unref();
  },
};

port.on('message', ({ id, method, args }: ToThread) => {
  (calls[method] as (...given: unknown[]) => Promise<unknown>)(...args).then(
    (result) => post({ id, result }),
    (error: unknown) => {
      const { code, message, hint, details } =
        error instanceof RewindError
          ? error
          : new RewindError('internal', String(error), 'Try again.');
      post({ id, error: { code, message, hint, details } });
    },
  );
});

async function startPool({ settings, secret, portSlot }: PoolStart): Promise<void> {
  const pool = new ForkPool(session, settings, (warning) =>
    writeSync(2, `Rewind: ${printable(warning)}\n`),
  );
  const server = await servePool(pool, secret);
  closePool = () => pool.close().finally(() => server.close());
  Atomics.store(portSlot, 0, server.port);
  Atomics.notify(portSlot, 0);
}

if (workerData) void startPool(workerData as PoolStart);
