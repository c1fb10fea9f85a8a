import { join } from 'node:path';
import { ignoringDockerFailure, type Docker } from '../docker/client';
import { inspectVolume, listContainers, type Mount, type Volume } from '../docker/containers';
import { errnoOf, ifPresent } from '../store/directory';
import { hostRealpath, isHostDirectory, visibilityOf } from '../store/host-visibility';
import { isWithin } from '../util/paths';
import { RecentMap } from '../util/recent-map';
import type { PlacedMount } from './mounted-files';
import { PROJECT_LABEL } from './owner';

type Source = Pick<PlacedMount, 'madeFor' | 'special'> &
  ({ path: string; unreachable?: never } | { path?: never; unreachable: string });

/** A cache by container and name. A volume cannot change while a container has it. */
const volumes = new RecentMap<string, Volume>(100);

/** Finds the host's directory behind a mount of container `id`, or says why there is none. */
export async function placeMount(docker: Docker, id: string, mount: Mount): Promise<PlacedMount> {
  const { path: top, unreachable, madeFor, special } = await sourceOf(docker, id, mount);
  const without = (reason: string): PlacedMount => ({ ...mount, madeFor, unreachable: reason });
  if (top === undefined) return { ...without(unreachable), special };
  const visibility = await visibilityOf(top);
  if (visibility === 'shared')
    return without(`at ${top}, in a shared folder, where directories cannot be exchanged`);
  if (visibility !== 'visible')
    return without(`at ${top}, which Rewind’s helper container cannot reach`);
  const part: Source = mount.subpath ? await directoryAt(join(top, mount.subpath)) : { path: top };
  if (part.path === undefined) return { ...without(part.unreachable), special: part.special };
  if (!isWithin(part.path, top)) return without('a link that leads out of its volume');
  return { ...mount, madeFor, top, hostPath: part.path };
}

/** The path on Docker's host of a bind mount or a whole volume, whether or not this helper sees it. */
export async function sourceOf(docker: Docker, id: string, mount: Mount): Promise<Source> {
  if (mount.type === 'tmpfs') return inMemory('tmpfs');
  if (mount.volume === undefined) return directoryAt(mount.source);
  if (mount.driver && mount.driver !== 'local')
    return { unreachable: `on a volume of the plugin "${mount.driver}"` };
  const key = `${id} ${mount.volume}`;
  const volume =
    volumes.get(key) ?? (await ignoringDockerFailure(inspectVolume(docker, mount.volume)));
  if (!volume) return { unreachable: `on the volume ${mount.volume}, which Docker cannot inspect` };
  const { type, o = '', device } = volumes.set(key, volume).options;
  const madeFor = volume.labels[PROJECT_LABEL];
  if (device && /(^|,)r?bind(,|$)/.test(o)) return { ...(await directoryAt(device)), madeFor };
  if (type === 'tmpfs') return inMemory('a tmpfs volume');
  if (type ?? device)
    return { unreachable: `on a network or device volume (${type ?? device ?? ''})`, madeFor };
  return { ...(await directoryAt(mount.source)), madeFor };
}

function inMemory(where: string): Source {
  return { unreachable: `on ${where}, which every restart empties`, special: 'tmpfs' };
}

async function directoryAt(path: string): Promise<Source> {
  try {
    const real = await ifPresent(hostRealpath(path));
    if (!real) return { unreachable: `at ${path}, which Rewind’s helper cannot see` };
    const isFile = (await isHostDirectory(real)) === false;
    return isFile ? { unreachable: 'a single file', special: 'file' } : { path: real };
  } catch (error) {
    // This happens on a FUSE mount that keeps root out, or whose server has gone.
    const errno = errnoOf(error);
    if (errno === undefined) throw error;
    return { unreachable: `at ${path}, which Rewind’s helper cannot read (${errno})` };
  }
}

/** The host's paths of all writable bind mounts, without links. */
export async function bindSources(docker: Docker): Promise<string[]> {
  const mounts = (await listContainers(docker)).flatMap((each) => each.mounts);
  const binds = mounts.filter(({ type, writable }) => type === 'bind' && writable);
  return Promise.all(binds.map(({ source }) => hostRealpath(source).catch(() => source)));
}
