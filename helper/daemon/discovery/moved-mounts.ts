import { readFile, stat } from 'node:fs/promises';
import { RewindError } from '../../protocol';
import type { Target } from './plan';

/**
 * A running container keeps the directory that it started with. If that has been moved, the path
 * now names something else, which must be neither snapshotted nor swapped in its place.
 */
export async function requireMountsNotMoved({
  database: { container },
  mounts,
}: Target): Promise<void> {
  const process = `/proc/${container.pid}`;
  // The check is skipped if the helper cannot see the container's process.
  const groups = await readFile(`${process}/cgroup`, 'utf8').catch(() => '');
  if (!groups.includes(container.id)) return;
  for (const { destination, hostPath, subpath } of mounts) {
    // A snapshot from before 0.4 holds the whole volume, of which the container sees only a part.
    const own = container.mounts.find((each) => each.destination === destination);
    if (own?.subpath !== subpath) continue;
    const [seen, named] = await Promise.all(
      [`${process}/root${destination}`, hostPath].map((path) =>
        stat(path, { bigint: true }).catch(() => undefined),
      ),
    );
    // A different device means that an absolute link in the image led to the host's own files.
    if (!seen || seen.dev !== named?.dev || seen.ino === named.ino) continue;
    throw new RewindError(
      'containerChanged',
      `The folder that ${container.name} has mounted at ${destination} was moved or replaced after it started.`,
      'Put the folder back, or restart the container on the new one.',
    );
  }
}
