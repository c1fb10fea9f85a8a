// A plain tar does not say what it is of. This finds the data in it, and puts it where the
// container will look.
import { chmod, chown } from 'node:fs/promises';
import { posix } from 'node:path';
import { RewindError } from '../../../protocol';
import type { DataMount } from '../../discovery/data-mounts';
import { MountedFiles } from '../../discovery/mounted-files';
import type { Target } from '../../discovery/plan';
import { savedFiles } from '../../discovery/saved-files';
import { generic } from '../../engines/generic';
import { InvalidArchive } from '../../store/archive/invalid';
import { ifPresent, type Directory } from '../../store/directory';
import type { Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import { openHolder } from '../../store/tree-set';
import { removeEntry } from '../../store/trees';
import { ResourceStack } from '../../util/resource-stack';
import { findLayout, type Layout } from './find-layout';

/** Enough for var/lib/docker/volumes/<name>/_data/18/docker, under a folder or two more. */
const MOST_WRAPPERS = 12;
const UNPACKED = 'unpacked';

/** The mount that a plain tar stands for. */
export async function homeOf(target: Target, wanted?: string): Promise<DataMount> {
  const { database, mounts } = target;
  const destination = wanted ?? (await database.files.locate(database.dataPath)).mount?.destination;
  const home =
    mounts.find((each) => each.destination === destination) ??
    (wanted === undefined && mounts.length === 1 ? mounts[0] : undefined);
  if (home) return home;
  throw new RewindError(
    'invalidRequest',
    wanted === undefined
      ? `${target.container} has several data mounts, and a plain tar holds only one.`
      : `${target.container} has no data mount at ${wanted}.`,
    `Name one with --mount: ${mounts.map((each) => each.destination).join(', ')}.`,
  );
}

/**
 * Moves the unpacked data to where the container will look. Returns the function that maps a path
 * in the archive to its new place, both as bytes.
 */
export async function arrange(
  store: Store,
  target: Target,
  manifest: Manifest,
  live: Directory,
  hasTop: boolean,
): Promise<(path: string) => string> {
  using resources = new ResourceStack();
  const holder = resources.add(await openHolder(store, manifest, 0));
  await holder.rename('0', holder, UNPACKED);
  const top = resources.add(await holder.child(UNPACKED));
  const chain = await wrappersOf(resources, top, manifest.mounts[0]?.subpath);
  const { depth, below } = await findTop(target, manifest, live, chain, hasTop);

  // Folders that the archive has no entry for get the owner and mode of the live data's top.
  const { uid, gid, mode } = await live.stat();
  const adopt = async (folder: Directory): Promise<void> => {
    await chown(folder.at('.'), Number(uid), Number(gid));
    await chmod(folder.at('.'), Number(mode & 0o7777n));
  };
  const way = ['0', ...below];
  let parent = holder;
  for (const name of way.slice(0, -1))
    await adopt((parent = resources.add(await parent.ensureChild(name))));
  const names = chain.slice(0, depth + 1).map(({ path }) => posix.basename(path));
  if (depth === 0 && !hasTop) {
    await adopt(top);
    const { dataDirectoryMode } = target.database.engine;
    if (dataDirectoryMode !== undefined) await chmod(top.at('.'), dataDirectoryMode);
  }
  await (chain[depth - 1] ?? holder).rename(names.at(-1) ?? '', parent, way.at(-1) ?? '');
  await removeEntry(holder, UNPACKED);
  const prefix = below.map((name) => Buffer.from(name).toString('latin1'));
  return (path) => [...prefix, ...path.split('/').slice(depth)].join('/');
}

/** `top`, and each folder below it that is alone in its parent or leads to the mounted subpath. */
async function wrappersOf(
  resources: ResourceStack,
  top: Directory,
  subpath = '',
): Promise<Directory[]> {
  const way = subpath.split('/');
  const chain: Directory[] = [];
  for (let here: Directory | undefined = top; here && chain.length <= MOST_WRAPPERS;) {
    chain.push(here);
    const names: string[] = await here.list();
    const next = names.includes(way[0] ?? '') ? way.shift() : names.length === 1 && names[0];
    here = next ? resources.add(await ifPresent(here.child(next))) : undefined;
  }
  return chain;
}

/** Which folder of the chain is wanted, and how far below the mount's top it belongs. */
async function findTop(
  { database: { engine, dataPath, container, files } }: Target,
  { mounts: [home] }: Manifest,
  live: Directory,
  chain: Directory[],
  hasTop: boolean,
): Promise<Layout> {
  const { mount } = await files.locate(dataPath);
  if (engine === generic || !mount || mount.destination !== home?.destination) {
    const inVolume = chain.findIndex(
      ({ path }) => home?.subpath && path.endsWith(`/${home.subpath}`),
    );
    if (inVolume > 0) return { depth: inVolume, below: [] };
    const lone = hasTop ? undefined : chain[1];
    const isOwn = lone && (await ifPresent(live.stat(posix.basename(lone.path))));
    return { depth: lone && !isOwn ? 1 : 0, below: [] };
  }
  const views = chain.map(({ path: hostPath }) => new MountedFiles([{ ...mount, hostPath }]));
  const layout = await findLayout(engine, mount, dataPath, views);
  if (layout) return layout;
  throw new InvalidArchive(
    `holds no ${engine.title} data directory, which ${container.name} needs`,
    `That is the folder with ${engine.markers[0]?.join(' and ') ?? ''} in it. A dump is loaded with the database’s own client.`,
  );
}

/** The version that the imported files give for themselves, where they do. */
export async function versionIn(
  store: Store,
  { database }: Target,
  manifest: Manifest,
): Promise<string | undefined> {
  const { engine, container } = database;
  const files = await savedFiles(store, container, manifest);
  const imported = { ...database, files };
  // A version from the archive's description is exact, so the last upgrade's is used only without
  // one.
  return (
    (await engine.dataVersion?.(imported)) ??
    (manifest.engineVersion ? undefined : await engine.lastUpgradeVersion?.(imported))
  );
}
