import type { VerbHandler } from './context';

export const beginTests: VerbHandler<'beginTests'> = async (
  { testRuns },
  { testRun },
  { clientGone },
) => {
  if (!testRuns.begin(testRun)) return { isHeld: true };
  if (clientGone?.aborted) await testRuns.end(testRun);
  else clientGone?.addEventListener('abort', () => void testRuns.end(testRun));
  return { isHeld: false };
};

export const endTests: VerbHandler<'endTests'> = async (context, { testRun }) => {
  await context.testRuns.end(testRun);
  return null;
};
