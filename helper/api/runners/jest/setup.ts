// Jest runs this before each test file and the project's own set-up files, and waits for it.
import { runInThisContext } from 'node:vm';
import { ACQUIRE, type Acquire, type JestSettings } from './settings';

module.exports = async (): Promise<void> => {
  const acquire = Reflect.get(runInThisContext('process') as object, ACQUIRE) as
    Acquire | undefined;
  if (!acquire)
    throw new Error('Rewind: Jest’s "testRunner" has been replaced, and the plugin needs its own.');
  await acquire((globalThis as { rewind?: JestSettings }).rewind, process.env);
};
