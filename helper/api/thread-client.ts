// The near side of thread.ts.
import { join } from 'node:path';
import {
  MessageChannel,
  receiveMessageOnPort,
  SHARE_ENV,
  Worker,
  type MessagePort,
} from 'node:worker_threads';
import type { Lease, LeaseRequest } from '../client/forks/lease';
import type { PoolSettings } from '../client/forks/pool';
import type { Destination } from '../client/redirect/environment';
import {
  RewindError,
  type ForkResult,
  type Progress,
  type ResetResult,
  type SnapshotResult,
} from '../protocol';

export interface Calls {
  take(request: LeaseRequest, folder: string): Promise<ForkResult>;
  cancel(): Promise<void>;
  reset(): Promise<ResetResult>;
  snapshot(params: Parameters<Lease['snapshot']>[0]): Promise<SnapshotResult>;
  /** Resolves once the parents have checkpoints. Gives the routes to the main forks. */
  openPool(settings: PoolSettings): Promise<Destination[]>;
  /** Starts the main forks, which otherwise wait for a connection. */
  startMain(): Promise<Destination[]>;
  /** The run lasts until the thread ends. */
  beginTests(testRun: string): Promise<unknown>;
  close(): Promise<void>;
}

/** A build may take long. This is only for a thread that has died. */
const BLOCKING_LIMIT_MS = 3600_000;

export interface ToThread {
  id: number;
  method: keyof Calls;
  args: unknown[];
  /** For a caller that is blocked: where the answer goes, and the flag that wakes it. */
  blocked?: { port: MessagePort; flag: Int32Array };
}

export interface Answer {
  id: number;
  result?: unknown;
  error?: Pick<RewindError, 'code' | 'message' | 'hint' | 'details'>;
}

export type FromThread = { progress: Progress } | Answer;

const errorOf = ({ code, message, hint, details }: Required<Answer>['error']): RewindError =>
  new RewindError(code, message, hint, details);

/** It keeps the process alive only during a call. If the process ends, so do its leases. */
export class ForkThread {
  onProgress?: (progress: Progress) => void;
  private readonly worker: Worker;
  private readonly waiting = new Map<
    number,
    { resolve(result: unknown): void; reject(error: Error): void }
  >();
  private lastId = 0;
  private failure?: RewindError;
  private closing?: Promise<void>;

  constructor({ sharesEnv = false } = {}) {
    // The flags of this process, such as a loader's, are not for that script.
    this.worker = new Worker(join(__dirname, 'thread.js'), {
      execArgv: [],
      // The command of one pool must be redirected for a later one too.
      env: sharesEnv ? SHARE_ENV : { ...process.env },
    });
    this.worker.on('message', (message: FromThread) => this.receive(message));
    this.worker
      .on('error', (error) => this.fail(error.message))
      .on('exit', () => this.fail('it exited'));
    this.worker.unref();
  }

  call<M extends keyof Calls>(
    method: M,
    ...args: Parameters<Calls[M]>
  ): Promise<Awaited<ReturnType<Calls[M]>>> {
    return new Promise((resolve, reject) => {
      if (this.closing)
        throw new RewindError('forkNotFound', 'This fork has been closed.', 'Make a new one.');
      if (this.failure) throw this.failure;
      const id = ++this.lastId;
      this.worker.postMessage({ id, method, args } satisfies ToThread);
      this.waiting.set(id, { resolve, reject });
      this.worker.ref();
    });
  }

  /** For a runner that reads its configuration, or exits, without waiting. */
  callAndBlock<M extends keyof Calls>(
    method: M,
    ...args: Parameters<Calls[M]>
  ): Awaited<ReturnType<Calls[M]>> {
    const { port1, port2: port } = new MessageChannel();
    const flag = new Int32Array(new SharedArrayBuffer(4));
    this.worker.postMessage({ id: 0, method, args, blocked: { port, flag } } satisfies ToThread, [
      port,
    ]);
    Atomics.wait(flag, 0, 0, BLOCKING_LIMIT_MS);
    const answer = receiveMessageOnPort(port1)?.message as Answer | undefined;
    port1.close();
    if (!answer)
      throw new RewindError('internal', 'Rewind’s thread does not answer.', 'Try again.');
    if (answer.error) throw errorOf(answer.error);
    return answer.result as Awaited<ReturnType<Calls[M]>>;
  }

  /** It can be called again. */
  close(): Promise<void> {
    return (this.closing ??= this.failure ? Promise.resolve() : this.call('close'));
  }

  private receive(message: FromThread): void {
    if ('progress' in message) {
      this.onProgress?.(message.progress);
      return;
    }
    const { id, result, error } = message;
    const caller = this.waiting.get(id);
    this.waiting.delete(id);
    if (this.waiting.size === 0) this.worker.unref();
    if (error) caller?.reject(errorOf(error));
    else caller?.resolve(result);
  }

  private fail(reason: string): void {
    const failure = (this.failure ??= new RewindError(
      'internal',
      `The thread that held the fork has failed: ${reason}`,
      'Make a new fork.',
    ));
    for (const caller of this.waiting.values()) caller.reject(failure);
    this.waiting.clear();
  }
}
