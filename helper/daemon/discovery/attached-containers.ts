// Attached containers: all those that mount some data, whether or not they run its database.
import { stat } from 'node:fs/promises';
import type { Context } from '../context/context';
import { inspectContainer, type ContainerSummary, type Mount } from '../docker/containers';
import { generic } from '../engines/generic';
import { Evidence } from '../engines/recognise';
import { hostRealpath, onHost } from '../store/host-visibility';
import { isWithin } from '../util/paths';
import { asPlainFiles, examine, type Examined } from './examine';

export interface DataPlace {
  hostPath: string;
  volume?: string;
}

export interface AttachedContainer extends Examined {
  writes: boolean;
}

/** A mount of a folder above the data does not count: it shows an exchange without a restart. */
export async function mountsUsing(
  container: ContainerSummary,
  places: DataPlace[],
): Promise<Mount[]> {
  const verdicts = await Promise.all(container.mounts.map((mount) => uses(mount, places)));
  return container.mounts.filter((_, index) => verdicts[index]);
}

async function uses({ volume, source, driver }: Mount, places: DataPlace[]): Promise<boolean> {
  if (volume !== undefined && places.some((place) => place.volume === volume)) return true;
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

/** Includes stopped containers. Those in `known` are not examined again. */
export async function findAttached(
  context: Context,
  all: ContainerSummary[],
  places: DataPlace[],
  known: Examined[] = [],
): Promise<AttachedContainer[]> {
  const found = await Promise.all(
    all.map(async (summary): Promise<AttachedContainer[]> => {
      const mounts = await mountsUsing(summary, places);
      if (mounts.length === 0) return [];
      let examined = known.find(({ container }) => container.id === summary.id);
      if (!examined) {
        const container = await inspectContainer(context.docker, summary.id);
        examined = container && (await examine(context, container));
      }
      return examined ? [{ ...examined, writes: mounts.some(({ writable }) => writable) }] : [];
    }),
  );
  const attachedContainers = found.flat();
  const homes = await Promise.all(
    attachedContainers.map(
      async (attached) => (await attached.files.locate(attached.dataPath)).mount,
    ),
  );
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
    return serves ? attached : { ...attached, ...asPlainFiles(attached) };
  });
}
