// The thread that holds leases and runs relays. They go on working while the thread that uses them is
// blocked, as it is while a test runs a child process synchronously.
import { writeSync } from 'node:fs';
import { parentPort, type MessagePort } from 'node:worker_threads';
import { createLeased, Lease } from '../client/forks/lease';
import { findParents } from '../client/forks/parents';
import { ForkPool } from '../client/forks/pool';
import { servePool, type Acquired } from '../client/forks/pool-server';
import { printable } from '../client/format/values';
import { uninstall } from '../client/redirect/hooks';
import { post as askPool } from '../client/redirect/post';
import { MAIN_WORKER, redirectIn } from '../client/redirect/routes';
import { beginTests } from '../client/test-run';
import { RewindError, type ForkResult, type ResetResult } from '../protocol';
import { newSession } from './session';
import type { Answer, Calls, FromThread, ToThread } from './thread-client';

uninstall();

const port = parentPort as MessagePort;
const post = (message: FromThread): void => port.postMessage(message);
const session = newSession();
const cancellation = new AbortController();
let lease: Lease | undefined;
let pool: ForkPool | undefined;
let stopServing: (() => void) | undefined;
let inherited: Awaited<ReturnType<Calls['startMain']>> = [];

const calls: Calls = {
  async take(request, folder) {
    lease = await Lease.open(session, { cwd: folder, env: process.env }, (options) =>
      createLeased(session, request, options),
    );
    const { signal } = cancellation;
    return (await lease.start({
      folder,
      signal,
      onProgress: (progress) => post({ progress }),
    })) as ForkResult;
  },
  cancel() {
    cancellation.abort();
    return Promise.resolve();
  },
  reset: () => (lease as Lease).reset() as Promise<ResetResult>,
  snapshot: (params) => (lease as Lease).snapshot(params),

  async openPool(settings) {
    const parents = await findParents(session, settings.database, settings.cwd, {});
    // Under "run --fork", the command may have started a server, which the tests must share forks with.
    const outer = parents.flatMap(({ owner }) =>
      (redirectIn(process.env)?.routes ?? []).filter(
        (route) => route.owner === owner && route.from?.snapshot === settings.snapshot,
      ),
    );
    const address = process.env.REWIND_FORKS;
    const isOuters =
      outer.length === parents.length && outer.every(({ from }) => from?.pool === address);
    if (address && isOuters && settings.command === undefined) {
      const { destinations } = await askPool<Acquired>(
        address,
        `${MAIN_WORKER}/acquire`,
        '{"isLazy":true}',
      );
      return (inherited = destinations);
    }
    pool = new ForkPool(session, parents, settings, (warning) =>
      writeSync(2, `Rewind: ${printable(warning)}\n`),
    );
    await pool.protectParents();
    stopServing = await servePool(pool);
    return pool.destinationsOf(MAIN_WORKER);
  },
  async startMain() {
    await (await pool?.forksOf(MAIN_WORKER))?.start();
    return pool?.destinationsOf(MAIN_WORKER) ?? inherited;
  },

  beginTests: (testRun) => beginTests(session, testRun),

  async close() {
    try {
      stopServing?.();
      await (pool ?? lease)?.close();
    } finally {
      await session.close();
    }
    // The thread ends once the relay's last client has gone.
    port.unref();
  },
};

port.on('message', ({ id, method, args, blocked }: ToThread) => {
  const answer = (message: Answer): void => {
    (blocked?.port ?? port).postMessage(message);
    if (!blocked) return;
    Atomics.store(blocked.flag, 0, 1);
    Atomics.notify(blocked.flag, 0);
  };
  (calls[method] as (...given: unknown[]) => Promise<unknown>)(...args).then(
    (result) => answer({ id, result }),
    (error: unknown) => {
      const { code, message, hint, details } =
        error instanceof RewindError
          ? error
          : new RewindError('internal', String(error), 'Try again.');
      answer({ id, error: { code, message, hint, details } });
    },
  );
});
