// The thread that holds leases and runs relays. They go on working while the thread that uses them is
// blocked, as it is while a test runs a child process synchronously.
import { writeSync } from 'node:fs';
import { parentPort, type MessagePort } from 'node:worker_threads';
import { createLeased, Lease, type LeaseRequest } from '../client/forks/lease';
import { findParents } from '../client/forks/parents';
import { ForkPool, type PoolSettings } from '../client/forks/pool';
import { servePool, type Acquired } from '../client/forks/pool-server';
import { printable } from '../client/format/values';
import type { Destination } from '../client/redirect/environment';
import { uninstall } from '../client/redirect/hooks';
import { post } from '../client/redirect/post';
import { MAIN_WORKER, redirectIn } from '../client/redirect/routes';
import { beginTests } from '../client/test-run';
import {
  toPlainError,
  type ForkResult,
  type PlainError,
  type Progress,
  type ResetResult,
} from '../protocol';
import { newSession } from './session';

export type Calls = typeof calls;

export interface Call {
  method: keyof Calls;
  args: unknown[];
  /** For the answer. */
  port: MessagePort;
  /** Set to 1 after the answer, to wake a caller that is blocked. */
  answered?: Int32Array;
}

export interface Answer {
  result?: unknown;
  error?: PlainError;
}

uninstall();

const parent = parentPort as MessagePort;
const session = newSession();
const cancellation = new AbortController();
let lease: Lease | undefined;
let pool: ForkPool | undefined;
let inherited: Destination[] = [];

const calls = {
  async take(request: LeaseRequest, folder: string): Promise<ForkResult> {
    lease = await Lease.open(session, { cwd: folder, env: process.env }, (options) =>
      createLeased(session, request, options),
    );
    const onProgress = (progress: Progress): void => parent.postMessage(progress);
    return (await lease.start({ folder, signal: cancellation.signal, onProgress })) as ForkResult;
  },
  cancel: () => cancellation.abort(),
  reset: () => (lease as Lease).reset() as Promise<ResetResult>,
  snapshot: (params: Parameters<Lease['snapshot']>[0]) => (lease as Lease).snapshot(params),

  /** Resolves once the parents have checkpoints. Gives the routes to the main forks. */
  async openPool(settings: PoolSettings): Promise<Destination[]> {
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
      const acquired = await post<Acquired>(address, `${MAIN_WORKER}/acquire`, '{"isLazy":true}');
      return (inherited = acquired.destinations);
    }
    pool = new ForkPool(session, parents, settings, (warning) =>
      writeSync(2, `Rewind: ${printable(warning)}\n`),
    );
    await pool.protectParents();
    await servePool(pool);
    return pool.destinationsOf(MAIN_WORKER);
  },
  /** Starts the main forks, which otherwise wait for a connection. */
  async startMain(): Promise<Destination[]> {
    await (await pool?.forksOf(MAIN_WORKER))?.start();
    return pool?.destinationsOf(MAIN_WORKER) ?? inherited;
  },

  /** The run lasts until the thread ends. */
  beginTests: (testRun: string) => beginTests(session, testRun),

  async close(): Promise<void> {
    try {
      await (pool ?? lease)?.close();
    } finally {
      await session.close();
    }
    // The thread ends once the relay's last client has gone.
    parent.unref();
  },
};

parent.on('message', ({ method, args, port, answered }: Call) => {
  const answer = (message: Answer): void => {
    port.postMessage(message);
    if (!answered) return;
    Atomics.store(answered, 0, 1);
    Atomics.notify(answered, 0);
  };
  Promise.resolve((calls[method] as (...given: unknown[]) => unknown)(...args)).then(
    (result) => answer({ result }),
    (error: unknown) => answer({ error: toPlainError(error) }),
  );
});
