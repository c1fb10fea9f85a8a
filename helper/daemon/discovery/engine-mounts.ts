// The mounts that hold a database's data.
import { basename } from 'node:path';
import { RewindError } from '../../protocol';
import { generic } from '../engines/generic';
import { isWithin } from '../util/paths';
import { unsupported } from './data-mounts';
import { otherDataPathsOf, type ExaminedContainer } from './examine';
import type { PlacedMount } from './mounted-files';

/** The mounts that the server needs. If one were left out, a snapshot would be incomplete. */
export async function engineMounts(database: ExaminedContainer): Promise<PlacedMount[]> {
  const { engine, files, dataPath, container } = database;
  const found: PlacedMount[] = [];
  if (engine !== generic) {
    const { mount } = await files.locate(dataPath);
    if (!mount) {
      throw new RewindError(
        'noData',
        `${container.name} keeps its data (${dataPath}) only in the container’s own layer, not in a volume.`,
        `Dump the data, recreate the container with -v name:${dataPath}, and load it again.`,
      );
    }
    found.push(mount, ...files.mounts.filter((inner) => isPartOfData(inner, database)));
  }
  for (const link of await otherDataPathsOf(database)) {
    const { path, mount } = await files.locate(link);
    const what = link === path ? path : `${link} links to ${path}, which`;
    if (!mount) throw unsupported(database, `${what} is outside its mounts`, path);
    found.push(mount);
  }
  for (const path of database.observation?.relatedPaths ?? []) {
    const { mount } = await files.locate(path);
    if (mount?.type === 'volume' && mount.writable && mount.hostPath) found.push(mount);
  }
  return found;
}

/** The mount that holds a database's data directory, if that mount is a tmpfs. */
export async function tmpfsOf(database: ExaminedContainer): Promise<PlacedMount | undefined> {
  const { mount } = await database.files.locate(database.dataPath);
  return database.engine !== generic && mount?.special === 'tmpfs' ? mount : undefined;
}

/** A mount inside the data directory is data, unless it is a file of settings or a scratch folder. */
const isPartOfData = (mount: PlacedMount, { engine, dataPath }: ExaminedContainer): boolean =>
  isWithin(mount.destination, dataPath) &&
  mount.writable &&
  mount.special !== 'file' &&
  !['log', 'tmp', ...(engine.layout.scratchFolders ?? [])].includes(basename(mount.destination));
