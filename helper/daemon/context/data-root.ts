// A directory with the name of Docker's data root may belong to another daemon altogether.
import { lstat, readdir, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { INTERNAL_LABEL, RewindError } from '../../protocol';
import type { Docker } from '../docker/client';
import { ifPresent } from '../store/directory';
import { newId } from '../store/store';

/**
 * The data root's real path, after finding something in it that only this Docker could have made.
 */
export async function provenDataRoot(docker: Docker, reported: string): Promise<string> {
  const real = await ifPresent(realpath(reported));
  if (real && ((await holdsContainer(docker, real)) || (await showsNewVolume(docker)))) return real;
  throw new RewindError(
    'unsupportedSetup',
    `Docker keeps its data in ${reported}, which is not on this machine.`,
    'For an engine in a virtual machine or elsewhere, set REWIND_LAUNCHER=container.',
  );
}

async function holdsContainer(docker: Docker, dataRoot: string): Promise<boolean> {
  const [newest] = await docker.request('list the containers', (abortSignal) =>
    docker.api.listContainers({ all: true, limit: 1, abortSignal }),
  );
  if (!newest) return false;
  // Podman puts its storage driver's name in front.
  const folders = (await readdir(dataRoot)).filter((name) => /^(\w+-)?containers$/.test(name));
  const found = folders.map((name) => ifPresent(lstat(join(dataRoot, name, newest.Id))));
  return (await Promise.all(found)).some(Boolean);
}

async function showsNewVolume(docker: Docker): Promise<boolean> {
  const Name = `rewind-probe-${newId()}`;
  const volume = docker.api.getVolume(Name);
  await docker.request('create a volume', () =>
    docker.api.createVolume({ Name, Labels: { [INTERNAL_LABEL]: 'probe' } }),
  );
  try {
    const { Mountpoint } = await docker.request('inspect a volume', () => volume.inspect());
    return (await ifPresent(lstat(Mountpoint))) !== undefined;
  } finally {
    await docker.request('remove a volume', () => volume.remove());
  }
}
