import type { Params, Results } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';

export async function beginTests(
  { testRuns }: Context,
  { testRun }: Params<'beginTests'>,
  { clientGone }: Operation,
): Promise<Results['beginTests']> {
  if (!testRuns.begin(testRun)) return { isHeld: true };
  if (clientGone?.aborted) await testRuns.end(testRun);
  else clientGone?.addEventListener('abort', () => void testRuns.end(testRun));
  return { isHeld: false };
}

export async function endTests(context: Context, { testRun }: Params<'endTests'>): Promise<null> {
  await context.testRuns.end(testRun);
  return null;
}
