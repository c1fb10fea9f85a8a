import { setTimeout as sleep } from 'node:timers/promises';
import type { JobOptions } from '../store/trees';
import { log } from './log';

export type JobControl = Required<Pick<JobOptions, 'signal' | 'isBackground'>>;

interface Job {
  /**
   * What the job is making. Someone who needs the same thing waits for the job instead of cancelling it.
   */
  goal?: string;
  /** Aborted once someone waits for it. */
  urgency: AbortController;
  abort: AbortController;
  done: Promise<void>;
}

export interface StartOptions {
  goal?: string;
  /** Waits this long first, unless someone comes to wait for it. */
  delayMs?: number;
}

/** Work that nobody waits for. At most one job runs under each key. */
export class Background {
  private readonly jobs = new Map<string, Job>();
  private closed = false;

  get size(): number {
    return this.jobs.size;
  }

  goalOf(key: string): string | undefined {
    return this.jobs.get(key)?.goal;
  }

  /** Cancels the job that has this key, and runs `work` once that has ended. */
  start(
    key: string,
    work: (control: JobControl) => Promise<void>,
    options: StartOptions = {},
  ): void {
    if (this.closed) return;
    const previous = this.jobs.get(key);
    void this.cancelAndWait(key);
    const [abort, urgency] = [new AbortController(), new AbortController()];
    const run = async (): Promise<void> => {
      await previous?.done;
      if (options.delayMs)
        await sleep(options.delayMs, undefined, { signal: urgency.signal }).catch(() => undefined);
      abort.signal.throwIfAborted();
      await work({ signal: abort.signal, isBackground: () => !urgency.signal.aborted });
    };
    const job: Job = {
      goal: options.goal,
      urgency,
      abort,
      done: run()
        .catch((error: unknown) => {
          if (!abort.signal.aborted) log(`Background work failed (${key})`, error);
        })
        .finally(() => {
          if (this.jobs.get(key) === job) this.jobs.delete(key);
        }),
    };
    this.jobs.set(key, job);
  }

  /** Speeds the job up if it works towards `goal`, and cancels it otherwise. */
  cancelAndWait(key: string, goal?: string): Promise<void> {
    const job = this.jobs.get(key);
    if (!job) return Promise.resolve();
    job.urgency.abort();
    if (goal === undefined || job.goal !== goal) job.abort.abort();
    return job.done;
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([...this.jobs.keys()].map((key) => this.cancelAndWait(key)));
  }
}
