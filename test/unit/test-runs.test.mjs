// Which writes count as the tests' own.
import { afterEach, expect, test, vi } from 'vitest';
import { findCallingTests } from '../../helper/cli/run/calling-tests';
import { TestRuns } from '../../helper/daemon/context/test-runs';

afterEach(() => vi.useRealTimers());

test.each([
  ...['test', 'pretest', 'test:e2e', 'pree2e', 'db:reset-tests'].map((name) => [name, true]),
  ...['db:reset', 'latest', 'posttest', 'contest', 'npx', undefined].map((name) => [name, false]),
])('a restore from the script %s is for tests: %s', (name, isForTests) => {
  expect(findCallingTests({ npm_lifecycle_event: name }) !== undefined).toBe(isForTests);
});

test('a restore from the command of "run" joins its run, and needs no watcher', () => {
  const env = { REWIND_TEST_RUN: 'outer', npm_lifecycle_event: 'test' };
  expect(findCallingTests(env)).toEqual({ testRun: 'outer' });
});

test.each([
  ['one that has begun', { begins: true }, [true, 1]],
  ['one that never began', {}, [false, 0]],
  ['one that has restored another database', { begins: true, owner: 'cache' }, [false, 1]],
  ['one that may be watching for changes', { begins: true, minutes: 11 }, [false, 0]],
])('%s', async (_, { begins, owner = 'db', minutes = 9 }, expected) => {
  vi.useFakeTimers();
  const [runs, noteEnd] = [new TestRuns(), vi.fn(async () => {})];
  runs.addRestore('run', owner, noteEnd);
  if (begins) runs.begin('run');
  vi.advanceTimersByTime(minutes * 60_000);
  const wasUnderWay = await runs.isUnderWay('run', 'db');
  await Promise.all([runs.end('run'), runs.end('run')]);
  expect([wasUnderWay, noteEnd.mock.calls.length]).toEqual(expected);
  expect(await runs.isUnderWay('run', owner)).toBe(false);
});
