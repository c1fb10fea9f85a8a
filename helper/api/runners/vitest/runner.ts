// Vitest's runner, extended. It is told of every suite and test before their hooks and fixtures run.
import * as vitest from 'vitest';
import { concurrencyError, FileForks } from '../worker';
import { PROVIDED, type Provided } from './project';

type Task = vitest.RunnerTestCase | vitest.RunnerTestSuite;

interface Runner {
  importFile(...args: unknown[]): unknown;
  onBeforeRunSuite?(suite: Task): unknown;
  onBeforeRunTask?(test: Task): unknown;
  onBeforeTryTask?(test: Task, attempt: { retry: number; repeats: number }): unknown;
  onTaskFinished?(test: Task): unknown;
  onAfterRunFiles?(...args: unknown[]): unknown;
}

type RunnerClass = new (config: unknown) => Runner;

const { tickets, pool, runner } = (vitest.inject as (key: string) => Provided)(PROVIDED);
const load = async (path: string, name: string): Promise<RunnerClass> =>
  ((await import(/* @vite-ignore */ path)) as Record<string, RunnerClass>)[name] as RunnerClass;
const Base = runner
  ? await load(runner, 'default')
  : // It has been exported here since 4.1.
    ((vitest as { TestRunner?: RunnerClass }).TestRunner ??
    (await load('vitest/runners', 'VitestTestRunner')));

const suitesAround = ({ suite }: Task): Task[] => (suite ? [...suitesAround(suite), suite] : []);
const isFile = (task: Task): boolean => task.file === task;
const depthOf = (task: Task): number =>
  1 + suitesAround(task).filter((each) => !isFile(each)).length;
const willRun = ({ mode, result }: Task): boolean =>
  (mode === 'run' || mode === 'queued') && result?.state !== 'fail';

/** An error that is thrown from here would end the whole run. */
async function failing(task: Task, work: () => Promise<void>): Promise<void> {
  await work().catch((error: unknown) => {
    const { name, message, stack } = error as Error;
    task.result = { state: 'fail', errors: [{ name, message, stack }] };
  });
}

export default class RewindRunner extends Base {
  private forks = this.newForks();
  private acquired?: Promise<void>;

  private newForks(): FileForks {
    const isAside = tickets.every(({ reset }) => reset === 'never');
    const own = `${pool.replace(/\W/g, '').slice(-40)}-${process.env.VITEST_POOL_ID ?? '1'}`;
    return new FileForks(tickets, isAside ? 'others' : own);
  }

  /** A set-up file, or the test file. */
  override async importFile(...args: unknown[]): Promise<unknown> {
    await (this.acquired ??= this.forks.acquire());
    this.forks.requireRedirected();
    return super.importFile(...args);
  }

  override async onBeforeRunSuite(suite: Task): Promise<void> {
    await super.onBeforeRunSuite?.(suite);
    if (!willRun(suite)) return;
    await failing(suite, async () => {
      if (!isFile(suite)) return this.forks.enter('suite', depthOf(suite));
      this.forks.requireRedirected();
      return this.forks.takeTurn();
    });
  }

  override async onBeforeRunTask(test: Task): Promise<void> {
    await super.onBeforeRunTask?.(test);
    if (!willRun(test) || !this.forks.resetsEachTest) return;
    await failing(test, async () => {
      if (test.concurrent) throw concurrencyError();
      await this.forks.enter('test', depthOf(test));
    });
  }

  override async onBeforeTryTask(
    test: Task,
    attempt: { retry: number; repeats: number },
  ): Promise<void> {
    if (attempt.retry + attempt.repeats > 0) await this.forks.enter('test', depthOf(test));
    await super.onBeforeTryTask?.(test, attempt);
  }

  /** Before the test's own hooks clean up. */
  override async onTaskFinished(test: Task): Promise<void> {
    await super.onTaskFinished?.(test);
    // One that is expected to fail has failed at this point too.
    if (test.result?.state !== 'fail' || (test as vitest.RunnerTestCase).fails) return;
    const names = new Set([test.file, ...suitesAround(test), test]);
    await this.forks.afterFailure([...names].map(({ name }) => name).join(' > '));
  }

  override async onAfterRunFiles(...args: unknown[]): Promise<void> {
    this.forks.release();
    [this.forks, this.acquired] = [this.newForks(), undefined];
    await super.onAfterRunFiles?.(...args);
  }
}
