// The API's restores are for tests, whose run lasts as long as this process goes on restoring.
import { clearTimeout, setTimeout } from 'node:timers';
import { newTestRun } from '../client/test-run';
import { ForkThread } from './thread-client';

/** A process that watches for changes outlives its tests, and a person may write meanwhile. */
const LONGEST_TEST_MS = 60_000;

let current: { name: string; thread: ForkThread; timer?: NodeJS.Timeout } | undefined;

/** A thread holds the connection, because it keeps no process alive and ends with this one. */
export async function asTests<T>(restore: (testRun: string) => Promise<T>): Promise<T> {
  const run = (current ??= { name: newTestRun(), thread: new ForkThread() });
  clearTimeout(run.timer);
  try {
    const result = await restore(run.name);
    await run.thread.call('beginTests', run.name).catch(() => undefined);
    return result;
  } finally {
    clearTimeout(run.timer);
    run.timer = setTimeout(() => {
      current = undefined;
      run.thread.close().catch(() => undefined);
    }, LONGEST_TEST_MS).unref();
  }
}
