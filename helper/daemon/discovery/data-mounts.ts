// Which of a container's mounts a snapshot covers, and where their copies are kept.
import { basename, dirname, join } from 'node:path';
import { RewindError, type InspectResult } from '../../protocol';
import type { Context } from '../context/context';
import { generic } from '../engines/generic';
import { Directory } from '../store/directory';
import { mountOf, type MountEntry } from '../store/filesystem';
import type { Manifest } from '../store/manifest';
import { whyProtected } from '../store/protected';
import type { Store } from '../store/store';
import { MAIN_ROOT, SIDE_ROOT_NAME } from '../store/tree-set';
import { isWithin } from '../util/paths';
import { otherDataPathsOf, type Examined } from './examine';
import type { PlacedMount } from './mounted-files';
import { ownerOf } from './owner';

export const MOUNTS_LABEL = 'rewind.mounts';

export const UNNAMED_BIND = `a bind mount that the ${MOUNTS_LABEL} label does not name`;

export interface DataMount {
  destination: string;
  hostPath: string;
  volume?: string;
  /** A volume with o=bind. Docker mounts its folder afresh only once no container uses it. */
  bindBacked: boolean;
  filesystem: MountEntry;
  /** Where its snapshots are kept. */
  snapshotRoot: string;
  /**
   * Where its standby is kept. An exchange cannot cross mounts, so this is on the live data's
   * mount. It is usually the same as `snapshotRoot`.
   */
  stagingRoot: string;
  /** Whether files can be reflinked between the live data and `snapshotRoot`. */
  reflinks: boolean;
}

export interface DiscoveryContext {
  context: Context;
  store: Store;
  hostMounts: MountEntry[];
}

export async function chooseMounts(
  discovery: DiscoveryContext,
  database: Examined,
): Promise<{ mounts: DataMount[]; skipped: InspectResult['skipped'] }> {
  const { container, files } = database;
  const required = new Set([...(await engineMounts(database)), ...labelledMounts(database)]);
  const mounts: DataMount[] = [];
  const skipped: InspectResult['skipped'] = [];
  for (const mount of files.mounts) {
    const { destination, hostPath, unreachable = '' } = mount;
    const wanted = required.has(mount) || (mount.type === 'volume' && mount.writable);
    if (!wanted) {
      skipped.push({
        destination,
        reason: !mount.writable ? 'read-only' : unreachable || UNNAMED_BIND,
      });
    } else if (hostPath !== undefined && mount.writable) {
      if (mounts.some((other) => other.hostPath === hostPath)) continue;
      mounts.push(await locate(discovery, database, mount, hostPath));
    } else if (
      required.has(mount) ||
      (database.engine === generic && !unreachable.includes('tmpfs'))
    ) {
      throw unsupported(
        database,
        `${destination} is ${unreachable || 'mounted read-only'}`,
        destination,
      );
    } else skipped.push({ destination, reason: unreachable });
  }
  const nested = mounts.find((a) =>
    mounts.some((b) => a !== b && isWithin(a.hostPath, b.hostPath)),
  );
  if (nested)
    throw unsupported(
      database,
      `${nested.hostPath} lies inside another of its mounts`,
      nested.destination,
    );
  if (mounts.length > 0) return { mounts, skipped };
  const reasons = skipped.map(({ destination, reason }) => ` ${destination} is ${reason}.`);
  throw new RewindError(
    'noData',
    `${container.name} has no writable volume, so there is nothing to snapshot.${reasons.join('')}`,
    `Keep its data in a volume (-v name:/path), or name a bind mount in the label ${MOUNTS_LABEL}=/path.`,
  );
}

/** Without every one of these, a snapshot would be empty or partial. */
async function engineMounts(database: Examined): Promise<PlacedMount[]> {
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
    if (mount) found.push(mount);
    else
      throw unsupported(
        database,
        `${link === path ? path : `${link} links to ${path}, which`} is outside its mounts`,
        path,
      );
  }
  return found;
}

/** A mount inside the data directory is data, unless it is a file of settings or a scratch folder. */
const isPartOfData = (mount: PlacedMount, { engine, dataPath }: Examined): boolean =>
  isWithin(mount.destination, dataPath) &&
  mount.writable &&
  mount.unreachable !== 'a single file' &&
  !['log', 'tmp', ...(engine.scratchFolders ?? [])].includes(basename(mount.destination));

function labelledMounts({ container, files }: Examined): PlacedMount[] {
  const names = container.labels[MOUNTS_LABEL]?.split(',').map((name) => name.trim()) ?? [];
  return names.filter(Boolean).map((name) => {
    const mount = files.mounts.find(({ destination }) => destination === name.replace(/\/+$/, ''));
    if (mount) return mount;
    throw new RewindError(
      'unsupportedSetup',
      `The ${MOUNTS_LABEL} label of ${container.name} names ${name}, where nothing is mounted.`,
      `List paths inside the container, from: ${files.mounts.map((each) => each.destination).join(', ')}.`,
    );
  });
}

async function locate(
  { context, store, hostMounts }: DiscoveryContext,
  database: Examined,
  { destination, volume, source }: PlacedMount,
  hostPath: string,
): Promise<DataMount> {
  using parent = await Directory.open(dirname(hostPath));
  using live = await Directory.open(hostPath);
  const isDockers =
    volume !== undefined && hostPath.endsWith(`/${volume}/_data`) && source.endsWith('/_data');
  const surroundings = {
    dataRoot: dirname(store.root.path),
    projectFolder: ownerOf(database.container).folder,
  };
  const what = isDockers ? undefined : await whyProtected(live, surroundings);
  if (what) {
    throw new RewindError(
      'unsafe',
      `${database.container.name} keeps data in ${hostPath}, which is ${what}. Rewind never swaps one.`,
      `Give the data a folder of its own, or a named volume (-v name:${destination}).`,
    );
  }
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
  const beside = join(parent.path, SIDE_ROOT_NAME);
  // Docker deletes what lies beside a volume's _data along with the volume.
  const snapshotRoot = isDockers ? MAIN_ROOT : beside;
  const { reflink } = await context.capabilities.ofFiles(parent, filesystem);
  return {
    destination,
    hostPath,
    volume,
    filesystem,
    snapshotRoot,
    bindBacked: volume !== undefined && !isDockers,
    stagingRoot: isDockers && filesystem.id === main.id ? MAIN_ROOT : beside,
    reflinks: reflink && (!isDockers || filesystem.device === main.device),
  };
}

function unsupported({ container }: Examined, cause: string, destination: string): RewindError {
  return new RewindError(
    'unsupportedSetup',
    `Rewind cannot cover all the data of ${container.name}: ${cause}.`,
    `Keep that data in a plain local volume (-v name:${destination}).`,
  );
}

/**
 * A mount as a manifest records it. The host path is kept only where the snapshot lies beside the
 * data: in Docker's data root, a volume's path changes whenever the volume is made anew.
 */
export const recordOf = ({
  destination,
  snapshotRoot,
  hostPath,
}: DataMount): Manifest['mounts'][number] =>
  snapshotRoot === MAIN_ROOT
    ? { destination, depot: snapshotRoot }
    : { destination, depot: snapshotRoot, hostPath };
