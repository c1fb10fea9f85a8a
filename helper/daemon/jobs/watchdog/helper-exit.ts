// The kernel closes a dying helper's files one by one, and on a busy machine a watchdog can see the
// end of its input while the locks are still held. Recovery would then take the helper for alive.
import { open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { awaitExit } from '../../../../native';
import type { Docker } from '../../docker/client';
import { awaitEnd } from '../../docker/fork-containers';

/** The input also ends when Docker restarts under a helper that lives on. */
const EXIT_LIMIT_MS = 10_000;

/** It never rejects: recovery has to run in any case. */
export async function awaitHelperProcess(pid: number): Promise<void> {
  const folder = await open(`/proc/${pid}`).catch(() => undefined);
  if (!folder) return;
  await awaitExit(folder.fd, pid, EXIT_LIMIT_MS).catch(() => undefined);
  await folder.close();
}

export function awaitHelperContainer(docker: Docker, id: string): Promise<void> {
  return Promise.race([awaitEnd(docker, id), sleep(EXIT_LIMIT_MS)]);
}
