import type { Docker } from '../docker/client';
import { volumeOptions, type Mount } from '../docker/containers';
import { ifPresent } from '../store/directory';
import { hostRealpath, isHostDirectory, visibilityOf } from '../store/host-visibility';
import type { PlacedMount } from './mounted-files';

type Source = { path: string; unreachable?: never } | { path?: never; unreachable: string };

/** Finds the directory on the host that a mount shows, or says why there is none. */
export async function place(docker: Docker, mount: Mount): Promise<PlacedMount> {
  const { path, unreachable } = await sourceOf(docker, mount);
  if (path === undefined) return { ...mount, unreachable };
  const visibility = await visibilityOf(path);
  if (visibility === 'visible') return { ...mount, hostPath: path };
  const where =
    visibility === 'shared'
      ? 'in a shared folder, where directories cannot be exchanged'
      : 'which Rewind’s helper container cannot reach';
  return { ...mount, unreachable: `at ${path}, ${where}` };
}

/** The directory's path on Docker's host, whether or not this helper can see it. */
export async function sourceOf(docker: Docker, mount: Mount): Promise<Source> {
  if (mount.type === 'tmpfs') return { unreachable: 'on tmpfs, which every restart empties' };
  let path = mount.source;
  if (mount.volume !== undefined) {
    if (mount.driver && mount.driver !== 'local') {
      return { unreachable: `on a volume of the plugin "${mount.driver}"` };
    }
    const { type, o = '', device } = await volumeOptions(docker, mount.volume);
    if (device && /(^|,)r?bind(,|$)/.test(o)) path = device;
    else if (type === 'tmpfs')
      return { unreachable: 'on a tmpfs volume, which every restart empties' };
    else if (type ?? device)
      return { unreachable: `on a network or device volume (${type ?? device ?? ''})` };
  }
  const real = await ifPresent(hostRealpath(path));
  if (!real) return { unreachable: `at ${path}, which Rewind’s helper cannot see` };
  return (await isHostDirectory(real)) === false
    ? { unreachable: 'a single file' }
    : { path: real };
}
