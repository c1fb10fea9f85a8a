// Attached containers: all those that mount some data, whether or not they run its database.
import { stat } from 'node:fs/promises';
import { RewindError, type MountPlace } from '../../protocol';
import type { Context } from '../context/context';
import type { Docker } from '../docker/client';
import {
  inspectContainer,
  type Container,
  type ContainerSummary,
  type Mount,
} from '../docker/containers';
import { generic } from '../engines/generic';
import { ENGINE_LABEL, Evidence } from '../engines/recognise';
import { BY_NAME_OR_ALIAS } from '../engines/registry';
import { hostRealpath, onHost } from '../store/host-visibility';
import { isWithin, overlaps } from '../util/paths';
import { asPlainFiles, examine, type ExaminedContainer } from './examine';

export type DataPlace = Omit<MountPlace, 'destination'>;

export interface AttachedContainer extends ExaminedContainer {
  writes: boolean;
}

/**
 * The container's mounts of the data. A bind mount of a folder above the data does not count,
 * because it sees an exchange without a restart. Nor does a mount of another part of the volume.
 */
export async function mountsUsing(
  docker: Docker,
  { id, mounts: listed }: ContainerSummary,
  places: DataPlace[],
): Promise<Mount[]> {
  // Docker's list leaves out subpaths. Without them, every mount counts as the whole volume.
  const needsSubpaths = places.some(
    ({ volume, subpath }) => subpath && listed.some((mount) => mount.volume === volume),
  );
  const inspected = needsSubpaths
    ? await inspectContainer(docker, id).catch(() => undefined)
    : undefined;
  const mounts = inspected?.mounts ?? listed;
  const verdicts = await Promise.all(mounts.map((mount) => uses(mount, places)));
  return mounts.filter((_, index) => verdicts[index]);
}

async function uses(mount: Mount, places: DataPlace[]): Promise<boolean> {
  const { volume, source, driver } = mount;
  const partOf = ({ subpath = '' }: Pick<Mount, 'subpath'>): string => `/${subpath}`;
  const inVolume = places.filter((place) => volume !== undefined && place.volume === volume);
  if (inVolume.length > 0) return inVolume.some((place) => overlaps(partOf(place), partOf(mount)));
  if (!source || (driver && driver !== 'local')) return false;
  const real = await hostRealpath(source).catch(() => source);
  if (places.some(({ hostPath }) => isWithin(real, hostPath))) return true;
  if (volume === undefined) return false;
  // Another volume with o=bind on the same folder shows that folder while it is in use.
  const identity = (path: string): Promise<string> =>
    stat(onHost(path)).then(
      ({ dev, ino }) => `${dev} ${ino}`,
      () => path,
    );
  const identities = await Promise.all(places.map(({ hostPath }) => identity(hostPath)));
  return identities.includes(await identity(real));
}

/** The names of the given containers that mount the data. */
export async function sharersOf(
  docker: Docker,
  containers: ContainerSummary[],
  place: DataPlace,
): Promise<string[]> {
  const uses = await Promise.all(containers.map((each) => mountsUsing(docker, each, [place])));
  return containers.filter((_, index) => uses[index]?.length).map(({ name }) => name);
}

/** Includes stopped containers. The containers in `known` are not examined again. */
export async function findAttached(
  context: Context,
  all: ContainerSummary[],
  places: DataPlace[],
  known: ExaminedContainer[] = [],
): Promise<AttachedContainer[]> {
  const found = await Promise.all(
    all.map(async (summary): Promise<AttachedContainer[]> => {
      const mounts = await mountsUsing(context.docker, summary, places);
      if (mounts.length === 0) return [];
      const examined =
        known.find(({ container }) => container.id === summary.id) ??
        (await examineSharer(context, summary));
      return examined ? [{ ...examined, writes: mounts.some(({ writable }) => writable) }] : [];
    }),
  );
  const attachedContainers = found.flat();
  const located = attachedContainers.map(({ files, dataPath }) => files.locate(dataPath));
  const homes = (await Promise.all(located)).map(({ mount }) => mount);
  return attachedContainers.map((attached, index) => {
    // A sidecar sees a database's files, and may share its image, without running its server.
    const outranked = attachedContainers.some(
      (other, otherIndex) =>
        other.engine === attached.engine &&
        other.evidence > attached.evidence &&
        homes[otherIndex]?.hostPath === homes[index]?.hostPath &&
        (other.container.state !== 'stopped' || attached.evidence === Evidence.files),
    );
    const isSidecar = outranked && !attached.server;
    const serves = attached.engine !== generic && !isSidecar && homes[index]?.writable === true;
    return serves ? attached : asPlainFiles(attached);
  });
}

/** Ignores an invalid engine label, which must not fail a request about another container. */
export function examineLeniently(
  context: Context,
  container: Container,
): Promise<ExaminedContainer> {
  const { [ENGINE_LABEL]: label = '', ...others } = container.labels;
  const labels = BY_NAME_OR_ALIAS.has(label.toLowerCase()) ? container.labels : others;
  return examine(context, { ...container, labels });
}

/** A failure to examine another container matters only if that container is running. */
async function examineSharer(
  context: Context,
  { id, name, state }: ContainerSummary,
): Promise<ExaminedContainer | undefined> {
  try {
    const container = await inspectContainer(context.docker, id);
    return container && (await examineLeniently(context, container));
  } catch (error) {
    if (state === 'stopped') return undefined;
    if (!(error instanceof RewindError) || error.code !== 'dockerFailed') throw error;
    throw new RewindError(
      error.code,
      `${name} is running on the same data. ${error.message}`,
      'Stop or remove that container, then try again.',
    );
  }
}
