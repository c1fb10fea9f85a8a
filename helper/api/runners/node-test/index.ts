// db-rewind/node-test
import { syncBuiltinESMExports } from 'node:module';
import { relative, resolve } from 'node:path';
import nodeTest, { type TestContext } from 'node:test';
import { isMainThread } from 'node:worker_threads';
import { ANY_WORKER } from '../../../client/forks/pool-server';
import { checkOptions, type RunnerOptions } from '../options';
import { openPool } from '../pools';
import { concurrencyError, FileForks, type Ticket } from '../worker';

export type { RunnerOptions } from '../options';

/** A program that a test forks gets the test's own flags, and so calls `rewind` too. */
const TEST_PROCESS = 'REWIND_TEST_PROCESS';

/**
 * Gives this test file a fork of its own, redirects it there, and resets that before each test.
 * Await it in a module that `--import` loads. For several databases, give several options.
 */
export async function rewind(...all: RunnerOptions[]): Promise<void> {
  all.forEach(checkOptions);
  if (process.env[TEST_PROCESS] === String(process.pid))
    throw new Error('Rewind: call rewind() once, with the options of every database.');
  const isRunner =
    process.execArgv.includes('--test') &&
    !process.execArgv.some((each) => each.includes('isolation'));
  if (process.env[TEST_PROCESS] || !isMainThread || (isRunner && !process.env.NODE_TEST_CONTEXT))
    return;
  process.env[TEST_PROCESS] = String(process.pid);
  const tickets: Ticket[] = all.map(
    (options) => openPool(options, resolve(options.cwd ?? '.')).ticket,
  );
  const forks = new FileForks(tickets, ANY_WORKER);
  // The turn ends with this process.
  await forks.takeTurn();
  await forks.acquire();
  follow(forks);
}

type Body = (...args: unknown[]) => unknown;

function follow(forks: FileForks): void {
  const { before, after, beforeEach, afterEach } = nodeTest;
  let depth = 1;
  /** Its subtests are part of it, and get no reset. */
  let running: TestContext | undefined;
  beforeEach(async (given) => {
    const test = given as TestContext;
    if (running && test.fullName.startsWith(`${running.fullName} > `)) return;
    if (running && forks.resetsEachTest) throw concurrencyError();
    running = test;
    test.after(() => void (running = undefined));
    forks.requireRedirected();
    await forks.enter('test', depth);
  });
  afterEach(async (test) => {
    if (test !== running || (test as { passed?: boolean }).passed !== false) return;
    await forks.afterFailure(`${relative('.', process.argv[1] ?? '')} > ${running.fullName}`);
  });

  // No hook is inherited by every suite, so each gets its own, ahead of the project's.
  const withHooks = (body: Body): Body =>
    function (this: unknown, ...args) {
      before(() => forks.enter('suite', depth++));
      after(() => depth--);
      return body.apply(this, args);
    };
  const wrapped = (describe: Body): Body =>
    Object.assign(
      (...args: unknown[]) =>
        describe(
          ...args.map((each) => (typeof each === 'function' ? withHooks(each as Body) : each)),
        ),
      Object.fromEntries(
        Object.entries(describe).map(([name, each]) => [name, wrapped(each as Body)]),
      ),
    );
  const describe = wrapped(nodeTest.describe as Body);
  Object.assign(nodeTest, { describe, suite: describe });
  syncBuiltinESMExports();
}
