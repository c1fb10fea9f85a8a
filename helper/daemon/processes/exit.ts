import { open } from 'node:fs/promises';
import { awaitExit } from '../../../native';

/** For a process known by its id alone. It ends at the limit too, or if it cannot be watched. */
export async function awaitExitOf(pid: number, limitMs: number): Promise<void> {
  const folder = await open(`/proc/${pid}`).catch(() => undefined);
  if (!folder) return;
  await awaitExit(folder.fd, pid, limitMs).catch(() => undefined);
  await folder.close();
}
