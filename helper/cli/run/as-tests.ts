import type { Spawnable } from '../../client/programs';
import type { Session } from '../../client/session';
import { beginTests, endTests, TEST_RUN_VARIABLE } from '../../client/test-run';
import { runAsCaller } from '../as-caller';

/** Runs the command that `testRun`'s restore was for, and gives its exit code. */
export async function runAsTests(
  session: Session,
  testRun: string,
  { words, variables }: Spawnable,
  onSpawn?: (pid?: number) => void,
): Promise<number> {
  await beginTests(session, testRun);
  const code = await runAsCaller(words, { ...variables, [TEST_RUN_VARIABLE]: testRun }, onSpawn);
  // A helper that has gone is not started again for this.
  if (session.isOpen) await endTests(session, testRun);
  return code;
}
