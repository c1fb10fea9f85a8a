import { readFile, stat } from 'node:fs/promises';
import { RewindError } from '../../protocol';
import type { Target } from './plan';

/**
 * A running container keeps the directory that it started with. If that has been moved, the path
 * now names something else, which must be neither snapshotted nor swapped in its place.
 */
export async function requireInPlace({ database: { container }, mounts }: Target): Promise<void> {
  const process = `/proc/${container.pid}`;
  // Where the helper cannot see the container's process, it cannot tell.
  const groups = await readFile(`${process}/cgroup`, 'utf8').catch(() => '');
  if (!groups.includes(container.id)) return;
  for (const { destination, hostPath, subpath } of mounts) {
    // The snapshot of an older release may stand for more than the container sees.
    const own = container.mounts.find((each) => each.destination === destination);
    if (own?.subpath !== subpath) continue;
    const [seen, named] = await Promise.all(
      [`${process}/root${destination}`, hostPath].map((path) =>
        stat(path, { bigint: true }).catch(() => undefined),
      ),
    );
    // On another device, an absolute link in the image has led out to the host's own files.
    if (!seen || seen.dev !== named?.dev || seen.ino === named.ino) continue;
    throw new RewindError(
      'containerChanged',
      `The folder that ${container.name} has mounted at ${destination} was moved or replaced after it started.`,
      'Put the folder back, or restart the container on the new one.',
    );
  }
}
