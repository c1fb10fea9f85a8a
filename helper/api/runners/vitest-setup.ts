// Vitest runs this before each test file.
import { afterEach, beforeEach } from 'vitest';
import { HOOK_LIMIT_MS, WorkerForks, type Ticket } from './worker';

const { REWIND_POOLS = '[]', VITEST_POOL_ID = '1' } = process.env;
const forks = new WorkerForks(JSON.parse(REWIND_POOLS) as Ticket[], VITEST_POOL_ID);
Object.assign(process.env, await forks.acquire());

if (forks.resetsEachTest) {
  beforeEach(async ({ task }) => {
    if (task.concurrent)
      throw new Error(
        "Rewind: concurrent tests share their worker’s database, and would reset it under each other. Run them in turn, or give the plugin reset: 'file'.",
      );
    await forks.beforeTest();
  }, HOOK_LIMIT_MS);
}

if (forks.keepsFailed) {
  afterEach(async ({ task }) => {
    // One that is expected to fail has failed at this point too.
    if (task.result?.state !== 'fail' || task.fails) return;
    const names = [task.name];
    for (let { suite } = task; suite; suite = suite.suite) names.unshift(suite.name);
    await forks.afterFailure([task.file.name, ...names].join(' > '));
  }, HOOK_LIMIT_MS);
}
