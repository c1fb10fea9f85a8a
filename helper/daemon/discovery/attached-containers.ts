// The containers that have some data mounted.
import { stat } from 'node:fs/promises';
import type { Docker } from '../docker/client';
import { inspectContainer, type ContainerSummary, type Mount } from '../docker/containers';
import { generic } from '../engines/generic';
import { Evidence } from '../engines/recognise';
import { isWithin } from '../store/protected';
import { hostRealpath, onHost } from '../store/host-visibility';
import { asBystander, examine, type Examined } from './examine';

export interface DataPlace {
  hostPath: string;
  volume?: string;
}

export interface User extends Examined {
  writes: boolean;
}

/** One that mounts a folder above the data is no user: it sees an exchange without a restart. */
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

/** `known` spares examining containers twice. Stopped users are included. */
export async function findUsers(
  docker: Docker,
  all: ContainerSummary[],
  places: DataPlace[],
  known: Examined[] = [],
): Promise<User[]> {
  const found = await Promise.all(
    all.map(async (summary): Promise<User[]> => {
      const mounts = await mountsUsing(summary, places);
      if (mounts.length === 0) return [];
      let examined = known.find(({ container }) => container.id === summary.id);
      if (!examined) {
        const container = await inspectContainer(docker, summary.id);
        examined = container && (await examine(docker, container));
      }
      return examined ? [{ ...examined, writes: mounts.some(({ writable }) => writable) }] : [];
    }),
  );
  const users = found.flat();
  const homes = await Promise.all(
    users.map(async (user) => (await user.files.locate(user.dataPath)).mount),
  );
  return users.map((user, index) => {
    // A sidecar sees a database's files, and may share its image, without running its server.
    const outranked = users.some(
      (other, otherIndex) =>
        other.engine === user.engine &&
        other.evidence > user.evidence &&
        homes[otherIndex]?.hostPath === homes[index]?.hostPath &&
        (other.container.state !== 'stopped' || user.evidence === Evidence.files),
    );
    const serves = user.engine !== generic && !outranked && homes[index]?.writable === true;
    return serves ? user : { ...user, ...asBystander(user) };
  });
}
