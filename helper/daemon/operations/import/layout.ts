// A plain tar does not say what it is of. This finds the data in it, and puts it where the
// container will look.
import { chmod, chown } from 'node:fs/promises';
import { posix } from 'node:path';
import { generic } from '../../engines/generic';
import { isMarked } from '../../engines/recognise';
import { RewindError } from '../../../protocol';
import { Refusal } from '../../store/archive/format';
import { openHolder, openTree } from '../../store/tree-set';
import { ifPresent, Scope, type Directory } from '../../store/directory';
import type { Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import { removeEntry } from '../../store/trees';
import type { DataMount } from '../../discovery/data-mounts';
import { MountedFiles } from '../../discovery/mounted-files';
import type { Member } from '../../discovery/plan';

/** Enough for var/lib/docker/volumes/<name>/_data/18/docker, under a folder or two more. */
const MOST_WRAPPERS = 12;
const UNPACKED = 'unpacked';

/** The mount that a plain tar stands for. */
export async function homeOf(member: Member, wanted?: string): Promise<DataMount> {
  const { database, mounts } = member;
  const destination = wanted ?? (await database.files.locate(database.dataPath)).mount?.destination;
  const home =
    mounts.find((each) => each.destination === destination) ??
    (wanted === undefined && mounts.length === 1 ? mounts[0] : undefined);
  if (home) return home;
  throw new RewindError(
    'invalidRequest',
    wanted === undefined
      ? `${member.container} has several data mounts, and a plain tar holds only one.`
      : `${member.container} has no data mount at ${wanted}.`,
    `Name one with --mount: ${mounts.map((each) => each.destination).join(', ')}.`,
  );
}

/** Rearranges tree 0. Gives the way from a path in the archive to its new place, both as bytes. */
export async function arrange(
  store: Store,
  member: Member,
  manifest: Manifest,
  live: Directory,
  hasTop: boolean,
): Promise<(path: string) => string> {
  using scope = new Scope();
  const holder = scope.add(await openHolder(store, manifest, 0));
  await holder.rename('0', holder, UNPACKED);
  const top = scope.add(await holder.child(UNPACKED));
  const chain = await wrappersOf(scope, top);
  const { depth, below } = await findTop(member, manifest, live, chain, hasTop);

  // Folders that the archive says nothing of take after the live data's.
  const { uid, gid, mode } = await live.stat();
  const adopt = async (folder: Directory): Promise<void> => {
    await chown(folder.at('.'), Number(uid), Number(gid));
    await chmod(folder.at('.'), Number(mode & 0o7777n));
  };
  const way = ['0', ...below];
  let parent = holder;
  for (const name of way.slice(0, -1))
    await adopt((parent = scope.add(await parent.ensureChild(name))));
  const names = chain.slice(0, depth + 1).map(({ path }) => posix.basename(path));
  if (depth === 0 && !hasTop) {
    await adopt(top);
    // Postgres refuses a data directory that others can enter, as an empty volume may be.
    if (member.database.engine.name === 'postgres') await chmod(top.at('.'), 0o700);
  }
  await (chain[depth - 1] ?? holder).rename(names.at(-1) ?? '', parent, way.at(-1) ?? '');
  await removeEntry(holder, UNPACKED);
  const prefix = below.map((name) => Buffer.from(name).toString('latin1'));
  return (path) => [...prefix, ...path.split('/').slice(depth)].join('/');
}

/** `top`, and each folder below it that is alone in its parent. */
async function wrappersOf(scope: Scope, top: Directory): Promise<Directory[]> {
  const chain: Directory[] = [];
  for (let here: Directory | undefined = top; here && chain.length <= MOST_WRAPPERS;) {
    chain.push(here);
    const [only, other]: string[] = await here.list();
    here = only && !other ? scope.add(await ifPresent(here.child(only))) : undefined;
  }
  return chain;
}

/** Which folder of the chain is wanted, and how far below the mount's top it belongs. */
async function findTop(
  { database: { engine, dataPath, container, files } }: Member,
  { mounts: [home] }: Manifest,
  live: Directory,
  chain: Directory[],
  hasTop: boolean,
): Promise<{ depth: number; below: string[] }> {
  const { mount } = await files.locate(dataPath);
  if (engine === generic || !mount || mount.destination !== home?.destination) {
    const lone = hasTop ? undefined : chain[1];
    const isOwn = lone && (await ifPresent(live.stat(posix.basename(lone.path))));
    return { depth: lone && !isOwn ? 1 : 0, below: [] };
  }
  const inside = posix.join('/', mount.subpath ?? '', dataPath.slice(mount.destination.length));
  // An archive of the whole mount, or else of the data directory alone.
  for (const isWhole of [true, false]) {
    for (const [depth, { path: hostPath }] of chain.entries()) {
      const view = new MountedFiles([{ ...mount, subpath: undefined, hostPath }]);
      if (await isMarked(engine, view, mount.destination + (isWhole ? inside : '')))
        return { depth, below: isWhole ? [] : inside.split('/').filter(Boolean) };
    }
  }
  throw new Refusal(
    `holds no ${engine.title} data directory, which ${container.name} needs`,
    `That is the folder with ${engine.markers[0]?.join(' and ') ?? ''} in it. A dump is loaded with the database’s own client.`,
  );
}

/** The version that the imported files give for themselves, where they do. */
export async function versionIn(
  store: Store,
  { database }: Member,
  manifest: Manifest,
): Promise<string | undefined> {
  const places = new Map<string, string>();
  for (const [index, { destination }] of manifest.mounts.entries()) {
    using tree = await openTree(store, manifest, index);
    places.set(destination, tree.path);
  }
  const { engine, container, dataPath } = database;
  const files = new MountedFiles(
    container.mounts.map((mount) => ({ ...mount, hostPath: places.get(mount.destination) })),
  );
  if (engine.name !== 'mysql') return engine.dataVersion?.({ ...database, files });
  // The last upgrade may be older than the server that an archive of ours names.
  if (manifest.engineVersion) return undefined;
  const upgraded =
    (await files.read(`${dataPath}/mariadb_upgrade_info`)) ??
    (await files.read(`${dataPath}/mysql_upgrade_info`));
  const [, version, isMariadb] = /^(\d+\.\d+\.\d+)(-MariaDB)?/.exec(upgraded ?? '') ?? [];
  return version && `${isMariadb ? 'MariaDB' : 'MySQL'} ${version}`;
}
