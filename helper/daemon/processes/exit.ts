import { open } from 'node:fs/promises';
import { awaitExit } from '../../../native';

/** Waits for a process to exit. It also returns at the limit, or if it cannot watch the process. */
export async function awaitExitOf(pid: number, limitMs: number): Promise<void> {
  const folder = await open(`/proc/${pid}`).catch(() => undefined);
  if (!folder) return;
  await awaitExit(folder.fd, pid, limitMs).catch(() => undefined);
  await folder.close();
}
