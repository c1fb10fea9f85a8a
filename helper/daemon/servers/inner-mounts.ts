// Mounts inside a mount whose files are replaced under a running container. Such a mount goes away
// with the entry that it is mounted on, so that entry has to stay.
import { posix } from 'node:path';
import type { Objection } from '../engines/engine';
import { ifPresent, type Directory } from '../store/directory';
import { isWithin } from '../util/paths';
import type { ReloadableServer } from './reload';

const inTheWay = (mount: string): string => `it has a mount inside its data (${mount})`;

/** `replaced` and the result are paths in the container. */
export const innerMounts = ({ container }: ReloadableServer, replaced: string[]): string[] =>
  container.mounts
    .map(({ destination }) => destination)
    .filter((inner) => replaced.some((outer) => outer !== inner && isWithin(inner, outer)));

/** The server would find its old files in a mount in its data directory. */
export const objectToInnerMounts = (database: ReloadableServer, replaced: string[]): Objection =>
  innerMounts(database, replaced)
    .filter((inner) => isWithin(inner, database.dataPath))
    .map(inTheWay)[0];

/** For after the files were put back in place, which removes a mount point that the source lacks. */
export async function objectToLostMounts(
  database: ReloadableServer,
  replaced: string[],
): Promise<Objection> {
  const wanted = innerMounts(database, replaced);
  const present =
    wanted.length > 0 ? await database.control.mountPoints(database.server.process) : [];
  return wanted.filter((inner) => !present.includes(inner)).map(inTheWay)[0];
}

/** One of the folders above the data directory: its path in the container, and both its versions. */
export interface Level {
  path: string;
  live: Directory;
  held: Directory;
}

/**
 * For each level, the entries that have a mount on or in them, or else the objection. They can be
 * left out of an exchange only if they hold nothing, and are the same on both sides.
 */
export async function entriesUnderMounts(
  levels: Level[],
  mounts: string[],
): Promise<string[][] | string> {
  const entries = levels.map((): string[] => []);
  for (const mount of mounts) {
    const depth = levels.findLastIndex(({ path }) => path !== mount && isWithin(mount, path));
    const level = levels[depth];
    const [name = ''] = posix.relative(level?.path ?? '/', mount).split('/');
    const outline = level && (await outlineOf(level.live, name));
    const isSame = level && outline && outline === (await outlineOf(level.held, name));
    if (!isSame) return inTheWay(mount);
    entries[depth]?.push(name);
  }
  return entries;
}

/** Describes an entry that is only folders and empty files. Undefined for any other. */
async function outlineOf(parent: Directory, name: string): Promise<string | undefined> {
  const stat = await ifPresent(parent.stat(name));
  if (!stat?.isDirectory() && !(stat?.isFile() && stat.size === 0n)) return undefined;
  const parts = [JSON.stringify(name), stat.mode, stat.uid, stat.gid].map(String);
  using folder = stat.isDirectory() ? await parent.child(name) : undefined;
  for (const inner of ((await folder?.list()) ?? []).sort()) {
    const outline = folder && (await outlineOf(folder, inner));
    if (!outline) return undefined;
    parts.push(outline);
  }
  return `(${parts.join()})`;
}
