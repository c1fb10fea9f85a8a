// The kernel closes a dying helper's files one by one, and on a busy machine a watchdog can see the
// end of its input while the locks are still held. Recovery would then take the helper for alive.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Docker } from '../../docker/client';
import { awaitEnd } from '../../docker/fork-containers';
import { awaitExitOf } from '../../processes/exit';

/** The input also ends when Docker restarts under a helper that lives on. */
const EXIT_LIMIT_MS = 10_000;

/** It never rejects: recovery has to run in any case. */
export function awaitHelperProcess(pid: number): Promise<void> {
  return awaitExitOf(pid, EXIT_LIMIT_MS);
}

export function awaitHelperContainer(docker: Docker, id: string): Promise<void> {
  return Promise.race([awaitEnd(docker, id), sleep(EXIT_LIMIT_MS)]);
}
