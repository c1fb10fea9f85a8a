// In the runner's main process. Workers come and go, and their forks stay in a pool here.
import { addressOf, newSecret } from '../../client/forks/pool-server';
import { variablesFor } from '../../client/forks/request';
import { RewindError } from '../../protocol';
import { ForkThread } from '../thread-client';
import type { RunnerOptions } from './options';
import type { Ticket } from './worker';

const START_LIMIT_MS = 60_000;
/** No such host can exist, and a driver's error shows its name. */
const NOWHERE = 'postgresql://rewind-sets-this-only-for-the-tests-of-its-project.invalid/none';

/** It is synchronous, as Jest's configuration may have to be. No fork is made until a worker asks. */
export function startPool(
  options: RunnerOptions,
  cwd: string,
): { ticket: Ticket; close(): Promise<void> } {
  const { reset = 'test', keepFailed = false, env } = options;
  const variables = variablesFor(env);
  // A global set-up, or a project that lacks the plugin, would get the developer's own database.
  for (const name of variables) process.env[name] = NOWHERE;
  const [secret, portSlot] = [newSecret(), new Int32Array(new SharedArrayBuffer(4))];
  const thread = new ForkThread({ settings: { ...options, cwd }, secret, portSlot });
  if (Atomics.wait(portSlot, 0, 0, START_LIMIT_MS) === 'timed-out')
    throw new RewindError('internal', 'Rewind’s thread did not start.', 'Install db-rewind again.');
  const address = addressOf(Atomics.load(portSlot, 0), secret);
  return { ticket: { address, variables, reset, keepFailed }, close: () => thread.close() };
}
