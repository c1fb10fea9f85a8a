import { closeSync, constants, openSync, readFileSync } from 'node:fs';
import type { Process } from './inside';
import { parseStartTime } from './proc-text';

export const at = (fd: number, name = ''): string => `/proc/self/fd/${fd}${name && `/${name}`}`;

/** A synchronous read, for the few files in /proc that the kernel gives without blocking. */
export const readNow = (fd: number, name: 'stat' | 'status'): string =>
  readFileSync(at(fd, name), 'utf8');

export const isGone = (error: unknown): boolean =>
  ['ENOENT', 'ESRCH'].includes((error as NodeJS.ErrnoException).code ?? '');

/** Works through a descriptor of that very process, so that a reused id can never redirect it. */
export async function withProcessFd<T>(
  process: Process,
  work: (fd: number) => Promise<T>,
): Promise<T> {
  const fd = openSync(`/proc/${process.pid}`, constants.O_RDONLY | constants.O_DIRECTORY);
  try {
    if (parseStartTime(readNow(fd, 'stat')) !== process.startedAt)
      throw Object.assign(new Error('it has exited'), { code: 'ESRCH' });
    return await work(fd);
  } finally {
    closeSync(fd);
  }
}
