// Images number their users differently, and a server cannot read another user's files.
import { mountsOf } from '../../discovery/compatibility';
import type { ExaminedContainer } from '../../discovery/examine';
import { savedFiles } from '../../discovery/saved-files';
import type { Files } from '../../engines/engine';
import { generic } from '../../engines/generic';
import { openTree } from '../../store/tree-set';
import { changeOwner, type FileOwner } from '../../store/trees';
import { isWithin } from '../../util/paths';
import type { Draft, ImportContext } from './context';

const MOST_ASKED = 50;

/** Gives the imported files to the live data's owner. A third user's files keep their owner. */
export async function giveToLiveOwner(
  { store, operation }: ImportContext,
  { target, manifest, part }: Draft,
): Promise<void> {
  const { database } = target;
  const imported = await savedFiles(store, database.container, manifest);
  for (const [index, { destination }] of mountsOf(target, manifest).entries()) {
    const isDatabase = database.engine !== generic && isWithin(database.dataPath, destination);
    const path = isDatabase ? database.dataPath : destination;
    const [from, to] = [await ownerOf(imported, path), await liveOwner(database, path)];
    if (!to) continue;
    // A tar that was made by hand may mix owners, where a server has only one.
    const isAll = isDatabase && !part;
    // Root needs no change of owner, and may only have been the last to write to the volume.
    if (!isAll && (!from || from.uid === to.uid || (part && to.uid === 0))) continue;
    using tree = await openTree(store, manifest, index);
    await changeOwner(tree, { from: isAll ? undefined : from, to }, { signal: operation.signal });
  }
}

/** The owner of the live data. For an unused volume, it is the user that the container runs as. */
export async function liveOwner(
  database: ExaminedContainer,
  path: string,
): Promise<FileOwner | undefined> {
  const seen = await ownerOf(database.files, path);
  const [user = '', group = ''] = database.container.user.split(':');
  if (seen ?? !user) return seen;
  const lookUp = async (file: string, name: string): Promise<string[] | undefined> =>
    (await database.readFile(file))
      ?.split('\n')
      .map((line) => line.split(':'))
      .find(([known, , id]) => known === name || id === name);
  const [, , uid = user, ownGid = '0'] = (await lookUp('/etc/passwd', user)) ?? [];
  const gid = group ? ((await lookUp('/etc/group', group))?.[2] ?? group) : ownGid;
  return /^\d{1,9}:\d{1,9}$/.test(`${uid}:${gid}`)
    ? { uid: Number(uid), gid: Number(gid) }
    : undefined;
}

/**
 * Whose data a folder holds. Docker and tar make folders as root, so root counts only where nobody
 * else has anything. Undefined for an empty folder of root's, and for several users' files.
 */
export async function ownerOf(
  files: Pick<Files, 'list' | 'stat'>,
  path: string,
): Promise<FileOwner | undefined> {
  const top = await files.stat(path);
  const names = (await files.list(path)).map(({ name }) => name).sort();
  const stats = await Promise.all(
    names.slice(0, MOST_ASKED).map((name) => files.stat(`${path}/${name}`)),
  );
  const owners = stats.filter((each) => each !== undefined);
  const users = owners.filter(({ uid }) => uid !== 0);
  const [user] = users;
  const isSole = users.every(({ uid }) => uid === user?.uid);
  const found =
    (isSole ? user : undefined) ??
    (top?.uid ? top : undefined) ??
    (user ? undefined : owners.find((_, at) => names[at] !== 'lost+found'));
  return found && { uid: found.uid, gid: found.gid };
}
