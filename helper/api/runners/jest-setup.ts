// Jest runs this before each test file, and waits for it.
import { runInThisContext } from 'node:vm';
import { jestForks } from './jest-forks';

module.exports = async (): Promise<void> => {
  const variables = await jestForks().acquire();
  Object.assign(globalThis, { rewindVariables: variables });
  // Tests see a copy of `process`, while their child processes inherit from the real one.
  for (const { env } of [process, runInThisContext('process') as NodeJS.Process])
    Object.assign(env, variables);
};
