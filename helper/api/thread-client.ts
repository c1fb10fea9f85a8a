// The near side of thread.ts.
import { join } from 'node:path';
import { SHARE_ENV, Worker } from 'node:worker_threads';
import type { Lease, LeaseRequest } from '../client/forks/lease';
import type { PoolSettings } from '../client/forks/pool';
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
  close(): Promise<void>;
}

/** Given to a thread that is to serve a pool. It puts its port in the slot. */
export interface PoolStart {
  settings: PoolSettings;
  secret: string;
  portSlot: Int32Array;
}

export interface ToThread {
  id: number;
  method: keyof Calls;
  args: unknown[];
}

export type FromThread =
  | { progress: Progress }
  | {
      id: number;
      result?: unknown;
      error?: Pick<RewindError, 'code' | 'message' | 'hint' | 'details'>;
    };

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

  constructor(pool?: PoolStart) {
    // The flags of this process, such as a loader's, are not for that script.
    this.worker = new Worker(join(__dirname, 'thread.js'), {
      workerData: pool,
      execArgv: [],
      // The command of one pool must not see the developer's own URL in the variable of a later one.
      env: pool ? SHARE_ENV : { ...process.env },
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
    if (error)
      caller?.reject(new RewindError(error.code, error.message, error.hint, error.details));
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
