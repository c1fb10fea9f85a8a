import { addAbortListener } from 'node:events';
import type { VerbHandler } from './context';

export const beginTests: VerbHandler<'beginTests'> = ({ testRuns }, { testRun }, operation) => {
  const isNew = testRuns.begin(testRun);
  if (isNew) addAbortListener(operation.clientGone, () => void testRuns.end(testRun));
  return Promise.resolve({ isHeld: !isNew });
};

export const endTests: VerbHandler<'endTests'> = async (context, { testRun }) => {
  await context.testRuns.end(testRun);
  return null;
};
