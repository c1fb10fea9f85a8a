import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** Docker, images and editors, kept between runs. Readable by the lab's unprivileged users. */
export const CACHE = '/var/cache/db-rewind-lab';

const inProgress = new Map();

/**
 * Makes the file or folder `target` unless it exists. `make` fills a temporary path that is then
 * renamed, so an interrupted run leaves nothing half made. Concurrent callers share one `make`.
 */
export function cached(target, make) {
  if (!inProgress.has(target)) inProgress.set(target, makeOnce(target, make));
  return inProgress.get(target);
}

async function makeOnce(target, make) {
  if (existsSync(target)) return;
  mkdirSync(dirname(target), { recursive: true });
  const partial = join(dirname(target), `partial-${process.pid}-${basename(target)}`);
  try {
    await make(partial);
    // Another run may have made it meanwhile.
    if (!existsSync(target)) renameSync(partial, target);
  } finally {
    rmSync(partial, { recursive: true, force: true });
  }
}
