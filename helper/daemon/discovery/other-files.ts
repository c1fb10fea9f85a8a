// What a copy of a container gets of its parent's files, besides the data. It can write to none of
// the originals.
import type { Docker } from '../docker/client';
import { readMembers, type Member } from '../docker/files';
import type { Blueprint, MountSettings } from '../docker/fork-containers';
import { commandWords } from '../engines/settings';
import { Directory } from '../store/directory';
import type { FileOwner } from '../store/trees';
import { mapSettled } from '../util/map-settled';
import { isWithin } from '../util/paths';
import type { DataMount } from './data-mounts';
import type { ExaminedContainer } from './examine';
import { MountedFiles, type PlacedMount } from './mounted-files';

/** Settings and keys fit. A larger folder that the server writes to holds logs or backups. */
const MAX_COPY_BYTES = 4 << 20;
const SETTINGS_FILE = /^\/.*\.(conf|cnf|ya?ml|acl|pem|crt|key)$/;

export interface OtherFiles {
  mounts: MountSettings[];
  /** Put into each of the fork's containers before it starts. */
  copies: Member[];
}

type Owned = FileOwner & { mode: number };

const mayWrite = (user: FileOwner | undefined, { uid, gid, mode }: Owned): boolean =>
  uid === user?.uid || (gid === user?.gid && (mode & 0o020) !== 0) || (mode & 0o002) !== 0;

export async function planOtherFiles(
  docker: Docker,
  database: ExaminedContainer,
  data: DataMount[],
): Promise<OtherFiles> {
  const { container, files, dataPath } = database;
  const user = await files.stat(dataPath);

  const ofMount = async (mount: PlacedMount): Promise<OtherFiles> => {
    const { destination: Target, type, hostPath } = mount;
    if (type === 'tmpfs') {
      // Mounts from --tmpfs are copied with the container's other settings.
      return { mounts: [{ Type: 'tmpfs', Source: '', Target }], copies: [] };
    }
    // A socket can be connected to even where it is mounted read-only.
    if (/\.sock$/.test(mount.source) || /\.sock$/.test(Target)) return { mounts: [], copies: [] };
    const isWritten = async (): Promise<boolean> => {
      if (!mount.writable || mount.special === 'file') return false;
      if (hostPath === undefined) return true;
      using top = await Directory.open(hostPath);
      const { uid, gid, mode } = await top.stat();
      return mayWrite(user, { uid: Number(uid), gid: Number(gid), mode: Number(mode) });
    };
    const copies = (await isWritten())
      ? await readMembers(
          docker,
          container,
          Target,
          MAX_COPY_BYTES,
          (top) => top.type === 'directory' && mayWrite(user, top),
        )
      : [];
    const [top] = copies;
    return top && mayWrite(user, top.header)
      ? { mounts: [volumeAt(Target)], copies }
      : { mounts: [readOnly(mount)], copies: [] };
  };

  const others = files.mounts.filter(
    (mount) => !data.some(({ destination }) => destination === mount.destination),
  );
  const [ofMounts, named] = await Promise.all([
    mapSettled(others, ofMount),
    mapSettled(namedFiles(database), (path) =>
      readMembers(docker, container, path, MAX_COPY_BYTES, (top) => top.type === 'file'),
    ),
  ]);
  return {
    mounts: ofMounts.flatMap(({ mounts }) => mounts),
    copies: [...ofMounts.flatMap(({ copies }) => copies), ...named.flat()],
  };
}

/** The options of a container that has the trees of `data`, and the other files. */
export function withMounts(
  options: Blueprint['options'],
  data: MountedFiles,
  otherFiles: OtherFiles,
): Blueprint['options'] {
  const binds = data.mounts.flatMap(({ hostPath: Source, destination: Target }) =>
    Source ? [{ Type: 'bind' as const, Source, Target }] : [],
  );
  const Tmpfs = Object.fromEntries(
    Object.entries(options.HostConfig?.Tmpfs ?? {})
      .map(([path, settings]) => [path.replace(/\/+$/, ''), settings] as const)
      .filter(([path]) => !binds.some(({ Target }) => Target === path)),
  );
  const Mounts = [...binds, ...otherFiles.mounts.filter(({ Target }) => !(Target in Tmpfs))];
  return { ...options, HostConfig: { ...options.HostConfig, Tmpfs, Mounts } };
}

/** A volume without a name goes with its container. */
const volumeAt = (Target: string, Source = '', Subpath?: string): MountSettings =>
  ({ Type: 'volume', Source, Target, VolumeOptions: { NoCopy: true, Subpath } }) as MountSettings;

function readOnly({ volume, destination, source, hostPath, subpath }: PlacedMount): MountSettings {
  // By its path where it has one, so that the fork does not keep a volume from being removed.
  return volume === undefined || hostPath !== undefined
    ? { Type: 'bind', Source: hostPath ?? source, Target: destination, ReadOnly: true }
    : { ...volumeAt(destination, volume, subpath), ReadOnly: true };
}

/** Compose and Testcontainers copy some secrets and settings into a container, with no mount. */
function namedFiles({ container }: ExaminedContainer): string[] {
  const paths = [
    ...Object.entries(container.env).flatMap(([name, value = '']) =>
      name.endsWith('_FILE') && value.startsWith('/') ? value : [],
    ),
    ...commandWords(container)
      .map((word) => word.replace(/^[^=]*=/, ''))
      .filter((word) => SETTINGS_FILE.test(word)),
  ];
  return [...new Set(paths)].filter(
    (path) => !container.mounts.some(({ destination }) => isWithin(path, destination)),
  );
}
