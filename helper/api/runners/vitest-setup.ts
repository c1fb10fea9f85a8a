// Vitest runs this before each test file.
import * as vitest from 'vitest';
import { HOOK_LIMIT_MS, requireUnchanged, WorkerForks, type Ticket } from './worker';

const { REWIND_POOLS = '[]', VITEST_POOL_ID = '1' } = process.env;
const forks = new WorkerForks(JSON.parse(REWIND_POOLS) as Ticket[], VITEST_POOL_ID);
const variables = await forks.acquire();
Object.assign(process.env, variables);
vitest.beforeAll(() => requireUnchanged(variables));

async function reset({ task }: Pick<vitest.TestContext, 'task'>): Promise<void> {
  if (task.concurrent)
    throw new Error(
      "Rewind: concurrent tests share their worker’s database, and would reset it under each other. Run them in turn, or give the plugin reset: 'file'.",
    );
  await forks.beforeTest();
}

async function resetAround(
  runTest: () => Promise<void>,
  context: vitest.TestContext,
): Promise<void> {
  await reset(context);
  await runTest();
}

if (forks.resetsEachTest) {
  // Vitest sets up automatic fixtures before any ordinary hook, and a reset would undo their work.
  const suite = (vitest as Partial<typeof vitest>).TestRunner?.getCurrentSuite();
  const limit = { [Symbol.for('VITEST_AROUND_TIMEOUT')]: HOOK_LIMIT_MS };
  if (suite) suite.on('aroundEach', Object.assign(resetAround, limit));
  else vitest.beforeEach(({ task }) => reset({ task }), HOOK_LIMIT_MS);
}

if (forks.keepsFailed) {
  vitest.afterEach(async ({ task }) => {
    // One that is expected to fail has failed at this point too.
    if (task.result?.state !== 'fail' || task.fails) return;
    const names = [task.name];
    for (let { suite } = task; suite; suite = suite.suite) names.unshift(suite.name);
    await forks.afterFailure([task.file.name, ...names].join(' > '));
  }, HOOK_LIMIT_MS);
}
