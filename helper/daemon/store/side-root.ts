// Where the trees of bind-mounted data are kept. An exchange is a rename, so they must be on the
// data's own mount. They go as high up in it as they can, out of the user's project.
import { constants } from 'node:fs';
import { open, readdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { renameLimits } from '../../../native';
import { isWithin } from '../util/paths';
import { projectFileIn } from '../util/project-files';
import { mountIdOf } from './filesystem';
import { onHost, visibilityOf } from './host-visibility';
import { holdsHome } from './protected';
import { SIDE_ROOT_NAME } from './tree-set';

/** A helper in a container cannot mount these at their own paths: its programs are there. */
export const SYSTEM_PLACES =
  /^\/(var$|$|(bin|dev|etc|lib\w*|nix|node_modules|proc|run|sbin|sys|var\/run|usr(?!\/local\/(var|pgsql)(\/|$)))(\/|$))/;

/** In a user namespace, files that its root has no power over appear to have this owner. */
const UNMAPPED_UID = 65534;

export interface SideRoot {
  path: string;
  /** Set to the project's folder if the side root has to lie inside the project. */
  project?: string;
}

export const sideRootIn = (folder: string): string => join(folder, SIDE_ROOT_NAME);

/** `parent` is the folder above the data. `projectFolder` is the Compose project's, if any. */
export async function chooseSideRoot(parent: string, projectFolder?: string): Promise<SideRoot> {
  const folders = await withinRenameOf(parent);
  // The machine's root is the last resort, because only a helper under sudo can reach it.
  const inOrder = [
    ...folders.filter((folder) => !SYSTEM_PLACES.test(folder)),
    ...folders.filter((folder) => folder === '/'),
  ];
  for (const folder of inOrder) {
    if ((await visibilityOf(folder)) !== 'visible') continue;
    if (!(await projectAround(folder, projectFolder))) return { path: sideRootIn(folder) };
  }
  return { path: sideRootIn(parent), project: await projectAround(parent, projectFolder) };
}

/** `parent`, and the folders above it that its entries can be renamed into. Highest first. */
export async function withinRenameOf(parent: string): Promise<string[]> {
  const { domain } = await renameDomainOf(parent);
  const folders = [parent];
  for (let here = parent; here !== '/';) {
    here = dirname(here);
    const facts = await renameDomainOf(here).catch(() => undefined);
    if (facts?.domain !== domain) break;
    if (facts.uid !== UNMAPPED_UID) folders.unshift(here);
  }
  return folders;
}

/** No rename crosses a `domain`. It includes the device, which differs by Btrfs subvolume. */
async function renameDomainOf(path: string): Promise<{ domain: string; uid: number }> {
  await using folder = await open(onHost(path), constants.O_RDONLY | constants.O_DIRECTORY);
  const [{ dev, uid }, mount, limits] = await Promise.all([
    folder.stat(),
    mountIdOf(folder.fd),
    renameLimits(folder.fd),
  ]);
  return { domain: [dev, mount, limits].join(), uid };
}

async function projectAround(folder: string, projectFolder?: string): Promise<string | undefined> {
  if (projectFolder !== undefined && isWithin(folder, projectFolder)) return projectFolder;
  for (let here = folder; here !== '/'; here = dirname(here)) {
    // A stray package.json, or a repository of dotfiles, does not make a home a project.
    if (await holdsHome(here)) break;
    if (projectFileIn(await readdir(onHost(here)).catch(() => []))) return here;
  }
  return undefined;
}
