import { posix } from 'node:path';
import type { Mount } from '../../docker/containers';
import type { Engine, Files } from '../../engines/engine';
import { isMarked } from '../../engines/recognise';

/** Which part of a plain tar is the data, and where in the mount it belongs. */
export interface Layout {
  /** How many wrapping folders to take off. */
  depth: number;
  /** The folders to put around it, from the mount's top downwards. */
  below: string[];
}

/**
 * Decides by where the engine's marker files are. `views[n]` shows the tar with `n` wrapping folders
 * taken off, as the container would see it in `mount`. Undefined if it holds no data directory.
 */
export async function findLayout(
  engine: Engine,
  mount: Pick<Mount, 'destination'>,
  dataPath: string,
  views: Files[],
): Promise<Layout | undefined> {
  const inside = posix.join('/', dataPath.slice(mount.destination.length));
  // A tar of the whole mount, or else of the data directory alone.
  for (const isWhole of [true, false]) {
    for (const [depth, view] of views.entries()) {
      if (await isMarked(engine, view, mount.destination + (isWhole ? inside : '')))
        return { depth, below: isWhole ? [] : inside.split('/').filter(Boolean) };
    }
  }
  return undefined;
}
