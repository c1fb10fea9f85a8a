import { readFile } from 'node:fs/promises';
import { isWithin } from '../util/paths';
import { projectFileIn } from '../util/project-files';
import { ifPresent, type Directory } from './directory';
import { onHost } from './host-visibility';
import { SIDE_ROOT_NAME } from './tree-set';

const SYSTEM_TREES =
  /^\/(bin|boot|dev|etc|lib\w*|nix|proc|run|sbin|snap|sys|usr(?!\/local\/(var|pgsql)\/.)|var\/(backups|cache|lock|mail|run|spool|lib\/(apt|containerd|containers|dpkg|pacman|rpm|snapd|sudo|systemd)))(\/|$)/;
const SYSTEM_FOLDERS = /^\/(home|media|mnt|opt|root|srv|tmp|var(\/(lib|local|log|opt|tmp|www))?)?$/;
const HOME_FOLDERS = /^(\/var)?\/(home|Users)\/[^/]+(\/(Desktop|Documents|Downloads))?$/;
const PRIVATE_FOLDERS =
  /\/(\.(ssh|gnupg|aws|kube|git|rewind)(\/|$)|\.(cache|config|docker|local|local\/share)$)/;

/** Describes a host directory that must never be replaced. Gives undefined for any other. */
export async function whyProtected(
  directory: Directory,
  dataRoot: string,
  projectFolder?: string,
): Promise<string | undefined> {
  const { path } = directory;
  if (SYSTEM_TREES.test(path) || SYSTEM_FOLDERS.test(path)) return 'a system directory';
  if (isWithin(dataRoot, path) || isWithin(path, dataRoot)) return 'part of Docker’s own storage';
  if (await holdsHome(path)) return 'a home directory';
  if (PRIVATE_FOLDERS.test(path)) return 'a folder of settings or keys';
  if (projectFolder !== undefined && isWithin(projectFolder, path)) return 'a project’s root';
  const names = await directory.list();
  return (
    asProjectRoot(names) ??
    (names.includes(SIDE_ROOT_NAME) ? 'a folder that holds snapshots' : undefined)
  );
}

/** The part of `whyProtected` that needs only a folder's entries, and so suits a volume too. */
export function asProjectRoot(names: string[]): string | undefined {
  const file = projectFileIn(names);
  return file && `a project’s root (it holds ${file})`;
}

export const holdsHome = async (path: string): Promise<boolean> =>
  HOME_FOLDERS.test(path) || (await homes()).some((home) => isWithin(home, path));

/**
 * The home directories of people. Service accounts are left out: a database's home is often its
 * data.
 */
async function homes(): Promise<string[]> {
  const accounts = (await ifPresent(readFile(onHost('/etc/passwd'), 'utf8'))) ?? '';
  return accounts.split('\n').flatMap((line) => {
    const [, , uid, , , home] = line.split(':');
    return home && (uid === '0' || Number(uid) >= 1000) ? [home] : [];
  });
}
