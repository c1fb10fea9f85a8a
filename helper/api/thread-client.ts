// Calls into thread.ts. Each call has a channel of its own, which carries its answer, keeps this
// process alive until then, and closes if the thread dies.
import { join } from 'node:path';
import {
  MessageChannel,
  receiveMessageOnPort,
  SHARE_ENV,
  Worker,
  type MessagePort,
} from 'node:worker_threads';
import { fromPlainError, RewindError, type Progress } from '../protocol';
import type { Answer, Call, Calls } from './thread';

/** A build may take long. This is only for a thread that has died. */
const BLOCKING_LIMIT_MS = 3600_000;

type Result<M extends keyof Calls> = Awaited<ReturnType<Calls[M]>>;

/** If the process ends, so do the thread's leases. */
export class ForkThread {
  onProgress?: (progress: Progress) => void;
  private readonly worker: Worker;
  /** Why the thread has ended. */
  private failure?: string;
  private closing?: Promise<void>;

  constructor({ sharesEnv = false } = {}) {
    // The flags of this process, such as a loader's, are not for that script.
    this.worker = new Worker(join(__dirname, 'thread.js'), {
      execArgv: [],
      // The command of one pool must be redirected for a later one too.
      env: sharesEnv ? SHARE_ENV : { ...process.env },
    });
    this.worker.on('error', ({ message }) => (this.failure = message));
    this.worker.on('exit', () => (this.failure ??= 'it exited'));
    this.worker.on('message', (progress: Progress) => this.onProgress?.(progress)).unref();
  }

  async call<M extends keyof Calls>(method: M, ...args: Parameters<Calls[M]>): Promise<Result<M>> {
    if (this.closing)
      throw new RewindError('forkNotFound', 'This fork has been closed.', 'Make a new one.');
    const port = this.send({ method, args });
    const answer = await new Promise<Answer | undefined>((resolve) =>
      port.once('message', resolve).once('close', () => resolve(undefined)),
    );
    port.close();
    return this.resultOf(answer) as Result<M>;
  }

  /** For a runner that reads its configuration, or exits, without waiting. */
  callAndBlock<M extends keyof Calls>(method: M, ...args: Parameters<Calls[M]>): Result<M> {
    const answered = new Int32Array(new SharedArrayBuffer(4));
    const port = this.send({ method, args, answered });
    Atomics.wait(answered, 0, 0, BLOCKING_LIMIT_MS);
    const answer = receiveMessageOnPort(port)?.message as Answer | undefined;
    port.close();
    return this.resultOf(answer) as Result<M>;
  }

  /** It can be called again. */
  close(): Promise<void> {
    return (this.closing ??= this.failure ? Promise.resolve() : this.call('close'));
  }

  private send(call: Omit<Call, 'port'>): MessagePort {
    const { port1, port2: port } = new MessageChannel();
    if (this.failure) port.close();
    else this.worker.postMessage({ ...call, port } satisfies Call, [port]);
    return port1;
  }

  private resultOf(answer?: Answer): unknown {
    if (answer?.error) throw fromPlainError(answer.error);
    if (answer) return answer.result;
    this.failure ??= 'it does not answer';
    const message = `The thread that held the fork has failed: ${this.failure}`;
    throw new RewindError('internal', message, 'Make a new fork.');
  }
}
