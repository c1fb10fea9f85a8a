// Tells the helper which restores are for tests, and for how long what is written is the tests' own.
import { randomUUID } from 'node:crypto';
import type { Caller } from './session';

/** Set for the command of `run`, whose own restores are part of its run. */
export const TEST_RUN_VARIABLE = 'REWIND_TEST_RUN';

export const newTestRun = (): string => randomUUID();

/** Neither call may fail the tests. Without them, the helper keeps what they leave. */
export const beginTests = (
  helper: Caller,
  testRun: string,
): Promise<{ isHeld: boolean } | undefined> =>
  helper.call('beginTests', { testRun }, { startMode: 'never' }).catch(() => undefined);

export const endTests = (helper: Caller, testRun: string): Promise<unknown> =>
  helper.call('endTests', { testRun }, { startMode: 'never' }).catch(() => undefined);
