import { listContainers, type ContainerSummary } from '../docker/containers';
import type { ContainerInfo, InspectResult, MountInfo, Params } from '../../protocol';
import { readCatalog } from '../store/catalog';
import { Directory } from '../store/directory';
import { lockKey } from '../store/locks';
import { readStandby } from '../store/standby';
import type { Context } from '../context/context';
import { versionOf } from '../catalog/describe';
import type { DataMount } from '../discovery/data-mounts';
import type { Examined } from '../discovery/examine';
import { ownerOf } from '../discovery/owner';
import { makePlan } from '../discovery/plan';
import { mountsUsing } from '../discovery/attached-containers';
import { isStandbyOff } from '../jobs/standby/refill';

export async function inspect(context: Context, params: Params<'inspect'>): Promise<InspectResult> {
  using store = await context.openStore();
  const {
    members: [member],
  } = await makePlan(context, store, params);
  if (!member) throw new Error('A plan for a container has one member');
  const { owner, database, mounts, skipped } = member;
  const found = await readCatalog(store, [owner]);
  const nameOf = (id?: string): string | undefined =>
    found.find(({ manifest }) => manifest.id === id)?.manifest.name;
  const ready = await readStandby(store, owner);
  const preparing = nameOf(context.background.goalOf(lockKey.owner(owner)));
  const all = await listContainers(context.docker);
  const sharers = async (mount: DataMount): Promise<string[]> => {
    const uses = await Promise.all(all.map((other) => mountsUsing(other, [mount])));
    return all
      .filter(({ id }, index) => id !== database.container.id && uses[index]?.length)
      .map(({ name }) => name);
  };
  return {
    ...(await describeContainer(database, mounts, sharers)),
    skipped,
    snapshots: found.filter(({ manifest }) => manifest.kind !== 'undo').length,
    standby: isStandbyOff(database.container)
      ? { state: 'off' }
      : preparing !== undefined
        ? { state: 'preparing', snapshot: preparing }
        : ready
          ? {
              state: 'ready',
              snapshot: nameOf(ready.snapshot),
              bytes: ready.bytes,
              settled: ready.settled,
            }
          : { state: 'none' },
  };
}

export function describeSummary(container: ContainerSummary): ContainerInfo {
  const { id, name, image, state } = container;
  const { owner, project, service, folder } = ownerOf(container);
  return {
    id,
    name,
    owner,
    project,
    service,
    folder,
    image,
    state,
    engine: 'generic',
    instant: false,
    mounts: [],
  };
}

export async function describeContainer(
  database: Examined,
  mounts: DataMount[],
  sharers: (mount: DataMount) => Promise<string[]> | string[],
): Promise<ContainerInfo> {
  const describeMount = async (mount: DataMount): Promise<MountInfo> => {
    const { destination, hostPath, volume, filesystem, reflinks } = mount;
    using directory = await Directory.open(hostPath);
    return {
      destination,
      hostPath,
      volume,
      filesystem: filesystem.type,
      method: reflinks ? 'reflink' : 'copy_file_range',
      freeBytes: (await directory.space()).freeBytes,
      sharedWith: await sharers(mount),
    };
  };
  return {
    ...describeSummary(database.container),
    engine: database.engine.name,
    engineVersion: await versionOf(database),
    instant: mounts.length > 0 && mounts.every(({ reflinks }) => reflinks),
    mounts: await Promise.all(mounts.map(describeMount)),
  };
}
