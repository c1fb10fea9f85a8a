// What clients are told about one container.
import type { ContainerInfo, MountInfo } from '../../protocol';
import type { ContainerSummary } from '../docker/containers';
import { generic } from '../engines/generic';
import { Directory } from '../store/directory';
import { readLiveRecord } from '../store/origins';
import type { Store } from '../store/store';
import { MAIN_ROOT } from '../store/tree-set';
import type { DataMount } from './data-mounts';
import { versionOf, type ExaminedContainer } from './examine';
import { ownerOf } from './owner';

export function describeSummary(container: ContainerSummary): ContainerInfo {
  const { id, name, image, state } = container;
  const { owner, project, service, folder } = ownerOf(container);
  const owned = { owner, project, service, folder };
  return { id, name, ...owned, image, state, engine: generic.name, instant: false, mounts: [] };
}

export async function describeContainer(
  database: ExaminedContainer,
  mounts: DataMount[],
  sharers: (mount: DataMount) => Promise<string[]>,
): Promise<ContainerInfo> {
  const describeMount = async (mount: DataMount): Promise<MountInfo> => {
    const { destination, hostPath, volume, subpath, snapshotRoot, filesystem, reflinks } = mount;
    using directory = await Directory.open(hostPath);
    return {
      destination,
      hostPath,
      volume,
      subpath,
      snapshotFolder: snapshotRoot === MAIN_ROOT ? undefined : snapshotRoot,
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

export async function withOrigin(store: Store, info: ContainerInfo): Promise<ContainerInfo> {
  const { snapshot, branch } = await readLiveRecord(store, info);
  return snapshot || branch !== undefined ? { ...info, origin: { snapshot, branch } } : info;
}
