// Jest runs this before each test file, once its hooks exist.
import { relative } from 'node:path';
import { jestForks } from './jest-forks';
import { HOOK_LIMIT_MS, requireUnchanged } from './worker';

type Hook = (work: () => Promise<void>, limitMs: number) => void;

interface JestGlobals {
  beforeAll: (work: () => void) => void;
  beforeEach: Hook;
  afterEach: Hook;
  expect: { getState(): { testPath?: string; currentTestName?: string } };
}

// Jest provides this module itself, even where it injects no globals.
// eslint-disable-next-line @typescript-eslint/no-require-imports
const { beforeAll, beforeEach, afterEach, expect } = require('@jest/globals') as JestGlobals;
const forks = jestForks();

/** Jest tells a hook nothing of its test's outcome, but keeps that under a symbol. */
function hasFailed(): boolean {
  const key = Object.getOwnPropertySymbols(globalThis).find(
    ({ description }) => description === 'JEST_STATE_SYMBOL',
  );
  const state = (key && Reflect.get(globalThis, key)) as
    { currentlyRunningTest?: { errors: unknown[] } } | undefined;
  return Boolean(state?.currentlyRunningTest?.errors.length);
}

const { rewindVariables = {} } = globalThis as { rewindVariables?: Record<string, string> };
beforeAll(() => requireUnchanged(rewindVariables));

if (forks.resetsEachTest) beforeEach(() => forks.beforeTest(), HOOK_LIMIT_MS);

if (forks.keepsFailed) {
  afterEach(async () => {
    const { testPath = '', currentTestName = '' } = expect.getState();
    if (hasFailed()) await forks.afterFailure(`${relative('.', testPath)} > ${currentTestName}`);
  }, HOOK_LIMIT_MS);
}
