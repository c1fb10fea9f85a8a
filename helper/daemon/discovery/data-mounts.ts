// A mount that snapshots cover: where it is on the host, and where its copies are kept.
import { dirname } from 'node:path';
import { RewindError, type MountPlace } from '../../protocol';
import type { Scope } from '../context/scope';
import type { ContainerSummary } from '../docker/containers';
import { Directory } from '../store/directory';
import { mountOf, type MountEntry } from '../store/filesystem';
import type { Manifest } from '../store/manifest';
import { asProjectRoot, whyProtected } from '../store/protected';
import { chooseSideRoot, sideRootIn, type SideRoot } from '../store/side-root';
import { MAIN_ROOT } from '../store/tree-set';
import { isWithin } from '../util/paths';
import type { ExaminedContainer } from './examine';
import type { PlacedMount } from './mounted-files';
import { ownerOf } from './owner';

export interface DataMount extends MountPlace {
  /** A volume with o=bind. Docker mounts its folder afresh only once no container uses it. */
  bindBacked: boolean;
  filesystem: MountEntry;
  /** Where the mount's snapshots are kept. */
  snapshotRoot: string;
  /**
   * Where the mount's standby is kept. An exchange cannot cross mounts, so this is on the same
   * mount as the live data. It is usually the same as `snapshotRoot`.
   */
  stagingRoot: string;
  /** Set to the folder of the user's project, if `snapshotRoot` has to lie inside it. */
  inProject?: string;
  /** Whether files can be reflinked between the live data and `snapshotRoot`. */
  reflinks: boolean;
}

export interface DiscoveryContext extends Scope {
  hostMounts: MountEntry[];
  all: ContainerSummary[];
}

/** Describes a mount that Rewind must never replace. Gives undefined for any other. */
export async function protectionOf(
  { store }: DiscoveryContext,
  { container }: ExaminedContainer,
  mount: PlacedMount,
): Promise<string | undefined> {
  if (mount.hostPath === undefined) return undefined;
  using live = await Directory.open(mount.hostPath);
  if (isInDockerStorage(mount)) return asProjectRoot(await live.list());
  return await whyProtected(live, dirname(store.root.path), ownerOf(container).folder);
}

/** Whether it is a volume in Docker's own storage, and not one with o=bind. */
const isInDockerStorage = ({ volume, top = '', source }: PlacedMount): boolean =>
  volume !== undefined && top.endsWith(`/${volume}/_data`) && source.endsWith('/_data');

/** `isWhole` allows a volume that holds a project: snapshots from before 0.4 must still open. */
export async function toDataMount(
  discovery: DiscoveryContext,
  database: ExaminedContainer,
  mount: PlacedMount & { hostPath: string; top: string },
  isWhole: boolean,
): Promise<DataMount> {
  const { context, store, hostMounts } = discovery;
  const { container } = database;
  const { destination, volume, subpath, hostPath, top } = mount;
  const isVolume = isInDockerStorage(mount);
  const what = isVolume && isWhole ? undefined : await protectionOf(discovery, database, mount);
  if (what) {
    throw new RewindError(
      'unsafe',
      `${container.name} keeps data in ${isVolume ? destination : hostPath}, which is ${what}. Rewind never swaps one.`,
      isVolume
        ? 'Give the data a volume of its own, and take a new snapshot.'
        : `Give the data a folder of its own, or a named volume (-v name:${destination}).`,
    );
  }
  using parent = await Directory.open(dirname(isVolume ? top : hostPath));
  using live = await Directory.open(hostPath);
  const inside = hostMounts.find(({ path }) => isWithin(path, hostPath));
  if (inside) {
    const where =
      inside.path === hostPath ? 'is itself a mount point' : `has ${inside.path} mounted inside it`;
    throw unsupported(database, `${hostPath} ${where}, so it cannot be exchanged`, destination);
  }
  const [filesystem, main] = await Promise.all([
    mountOf(live, hostMounts),
    mountOf(store.root, hostMounts),
  ]);
  if (filesystem.type === 'tmpfs')
    throw unsupported(database, `${hostPath} is on tmpfs`, destination);
  const side: SideRoot = isVolume
    ? { path: sideRootIn(parent.path) }
    : await chooseSideRoot(parent.path, ownerOf(container).folder);
  const { reflink } = await context.capabilities.ofFiles(parent, filesystem);
  return {
    destination,
    hostPath,
    volume,
    subpath,
    filesystem,
    // Docker deletes what lies beside a volume's _data along with the volume.
    snapshotRoot: isVolume ? MAIN_ROOT : side.path,
    stagingRoot: isVolume && filesystem.id === main.id ? MAIN_ROOT : side.path,
    inProject: side.project,
    bindBacked: volume !== undefined && !isVolume,
    reflinks: reflink && (!isVolume || filesystem.device === main.device),
  };
}

/** Two mounts cannot both be exchanged if one lies inside the other. */
export const findNested = (mounts: DataMount[]): DataMount | undefined =>
  mounts.find((a) => mounts.some((b) => a !== b && isWithin(a.hostPath, b.hostPath)));

export function unsupported(
  { container }: ExaminedContainer,
  cause: string,
  destination: string,
): RewindError {
  return new RewindError(
    'unsupportedSetup',
    `Rewind cannot cover all the data of ${container.name}: ${cause}.`,
    `Keep that data in a plain local volume (-v name:${destination}).`,
  );
}

/**
 * A mount as a manifest records it. The host path is kept only for data outside
 * Docker's storage: a volume's path changes whenever the volume is made anew.
 */
export function recordOf(mount: DataMount): Manifest['mounts'][number] {
  const { destination, snapshotRoot: depot, subpath, hostPath } = mount;
  return { destination, depot, subpath, ...(depot !== MAIN_ROOT && { hostPath }) };
}
