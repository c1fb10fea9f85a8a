// What a helper in a container can see of Docker's host. The data root and some other folders are
// mounted at their own paths. Any other path belongs to the helper's image.
import { lstat, readlink, realpath, stat, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { RewindError } from '../../protocol';
import { isWithin, resolveLinks } from '../util/paths';

export interface Confinement {
  dataRoot: string;
  folders: string[];
  /** Where the machine's root is mounted for reading, if it is. */
  hostView?: string;
}

/** `mountable` would be `visible` after a restart with its folder mounted. */
export type Visibility = 'visible' | 'missing' | 'shared' | 'mountable';

const MAX_LINKS = 40;
/** FUSE (virtiofs, sshfs), 9p, VirtualBox, Parallels, NFS and SMB, as statfs numbers them. */
const SHARED_FILESYSTEMS = [
  0x65735546, 0x01021997, 0x786f4256, 0x7c7c6673, 0x6969, 0xff534d42, 0xfe534d42,
];

let confinement: Confinement | undefined;

/** The folders that the store needed and could not see. The next helper is to mount them. */
export const missedFolders = new Set<string>();

/** Called once, as a helper in a container starts. Any other helper sees everything. */
export function confine(to: Confinement): void {
  confinement = to;
}

/** Where one of the machine's own files, such as /etc/passwd, can be read. */
export const onHost = (path: string): string => join(confinement?.hostView ?? '/', path);

/** The path without links, as the machine resolves it. Unchanged where that cannot be known. */
export async function hostRealpath(path: string): Promise<string> {
  if (!confinement) return realpath(path);
  if (!isKnown(path)) return path;
  return resolveLinks(path, async (next, links) => {
    if (!isKnown(next) || !(await lstat(viewOf(next))).isSymbolicLink()) return undefined;
    if (links >= MAX_LINKS) throw systemError('ELOOP', path);
    return readlink(viewOf(next));
  });
}

/** A path with a symbolic link in it counts as `missing`. */
export async function visibilityOf(path: string): Promise<Visibility> {
  if (!confinement || inDataRoot(path)) return 'visible';
  if (confinement.hostView === undefined) return 'mountable';
  const folder = confinement.folders.find((each) => isWithin(path, each));
  const isMounted = folder !== undefined && (await isStillMounted(folder));
  if (!isMounted && (await hostRealpath(path).catch(ignoreAbsence)) !== path) return 'missing';
  const { type = 0 } = (await statfs(onHost(path)).catch(ignoreAbsence)) ?? {};
  if (SHARED_FILESYSTEMS.includes(type >>> 0)) return 'shared';
  return isMounted ? 'visible' : 'mountable';
}

/** A mount stays with its folder, so after a move or a fresh clone it shows the old folder. */
async function isStillMounted(folder: string): Promise<boolean> {
  const [real, seen] = await Promise.all(
    [onHost(folder), folder].map((path) => lstat(path, { bigint: true }).catch(ignoreAbsence)),
  );
  return real !== undefined && real.dev === seen?.dev && real.ino === seen.ino;
}

/** Throws for a folder that is not mounted, which would look missing, or like the image's own. */
export async function requireVisible(path: string): Promise<void> {
  const visibility = await visibilityOf(path);
  if (visibility === 'visible') return;
  if (visibility === 'missing') throw systemError('ENOENT', path);
  missedFolders.add(path);
  throw new RewindError(
    'unsupportedSetup',
    `Rewind’s helper container cannot see ${path}.`,
    'Try again once no fork is running. If that does not help, use REWIND_LAUNCHER=sudo on the engine’s machine.',
  );
}

/** Gives undefined where the helper cannot see the host's files. */
export async function isHostDirectory(path: string): Promise<boolean | undefined> {
  return isKnown(path) ? (await stat(viewOf(path))).isDirectory() : undefined;
}

/** Whether the helper can read what the machine has at this path. */
const isKnown = (path: string): boolean =>
  !confinement || confinement.hostView !== undefined || inDataRoot(path);

const viewOf = (path: string): string => (inDataRoot(path) ? path : onHost(path));

export const inDataRoot = (path: string): boolean =>
  confinement !== undefined && isWithin(path, confinement.dataRoot);

function ignoreAbsence(error: unknown): undefined {
  const { code = '' } = error as NodeJS.ErrnoException;
  if (!['ENOENT', 'ENOTDIR', 'ELOOP'].includes(code)) throw error;
}

const systemError = (code: string, path: string): Error =>
  Object.assign(new Error(`${code}: cannot resolve ${path}`), { code, syscall: 'stat', path });
