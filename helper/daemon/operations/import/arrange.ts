// Moves the data of a plain tar to where the container will look, and removes the rest.
import { chmod } from 'node:fs/promises';
import { posix } from 'node:path';
import { InvalidArchive } from '../../../protocol';
import { mountsOf } from '../../discovery/compatibility';
import { asMount, MountedFiles } from '../../discovery/mounted-files';
import { generic } from '../../engines/generic';
import { isDataDirectory } from '../../engines/recognise';
import { asText } from '../../store/archive/member';
import type { Archive } from '../../store/archive/unpack';
import { Directory } from '../../store/directory';
import { openHolder } from '../../store/tree-set';
import { removeEntry } from '../../store/trees';
import { first } from '../../util/first';
import { listSome } from '../../util/list-some';
import { ResourceStack } from '../../util/resource-stack';
import type { Draft, ImportContext } from './context';
import { findDatabase, findFiles, type Layout } from './find-layout';

const UNPACKED = 'unpacked';

/** Gives the function that maps a path in the archive to its place in the mount, both as bytes. */
export async function arrange(
  importing: ImportContext,
  draft: Draft,
  archive: Archive,
): Promise<(path: string) => string | undefined> {
  const { store, operation } = importing;
  const { target, manifest } = draft;
  using resources = new ResourceStack();
  const holder = resources.add(await openHolder(store, manifest, 0));
  await holder.rename('0', holder, UNPACKED);
  const top = resources.add(await holder.child(UNPACKED));
  const { folder, below, isDatabase } = await findLayout(importing, draft, archive, top);

  const way = folder.split('/').filter(Boolean);
  let [parent, kept] = [holder, top];
  for (const [depth, name] of way.entries()) {
    for (const other of (await kept.list()).sort())
      if (other !== name) importing.leftOut.push(posix.join(...way.slice(0, depth), other));
    [parent, kept] = [kept, resources.add(await kept.child(name))];
  }
  if (way.length > 0) importing.foundIn = way.join('/');
  if (importing.leftOut.length > 0)
    operation.warn(`Took ${way.join('/')}, and left out ${listSome(importing.leftOut)}.`);

  // Folders that the archive has no entry for get the owner and mode of the live data's top.
  using live = await Directory.open(first(mountsOf(target, manifest)).hostPath);
  const newWay = ['0', ...below];
  let newParent = holder;
  for (const name of newWay.slice(0, -1)) {
    newParent = resources.add(await newParent.ensureChild(name));
    await newParent.takeOwnerAndModeOf(live);
  }
  if (way.length === 0 && !archive.hasTop) await top.takeOwnerAndModeOf(live);
  await parent.rename(way.at(-1) ?? UNPACKED, newParent, newWay.at(-1) ?? '');
  await removeEntry(holder, UNPACKED);
  if (isDatabase) await prepareDataDirectory(draft, `${holder.path}/0`);

  const bytesOf = (names: string[]): string[] =>
    names.map((name) => Buffer.from(name).toString('latin1'));
  const [from, to] = [bytesOf(way), bytesOf(below)];
  return (path) => {
    const names = path.split('/');
    const isKept = from.every((name, depth) => names[depth] === name);
    return isKept ? [...to, ...names.slice(from.length)].join('/') : undefined;
  };
}

async function findLayout(
  { params, operation }: ImportContext,
  { target, manifest }: Draft,
  { hasTop, firstFolder }: Archive,
  top: Directory,
): Promise<Layout & { isDatabase: boolean }> {
  const { engine, dataPath, files: live } = target.database;
  const mount = first(mountsOf(target, manifest));
  const archive = new Unpacked(top, operation.signal);
  const search = { archive, mount, project: target.project };
  const given = params.path === undefined ? undefined : posix.resolve('/', params.path);
  if (given !== undefined) await archive.requireFolder(given);
  const home = await live.locate(dataPath);
  if (engine !== generic && home.mount?.destination === mount.destination)
    return { ...(await findDatabase(search, engine, home.path, given)), isDatabase: true };
  if (given !== undefined) return { folder: given, below: [], isDatabase: false };
  const clues = { live, hasTop, firstFolder: posix.resolve('/', asText(firstFolder ?? '.')) };
  return { ...(await findFiles(search, clues)), isDatabase: false };
}

/** The archive's files, with its top as "/". */
class Unpacked extends MountedFiles {
  constructor(
    { path: hostPath }: Directory,
    private readonly signal?: AbortSignal,
  ) {
    super([asMount('/', hostPath)]);
  }

  override list(path: string): ReturnType<MountedFiles['list']> {
    this.signal?.throwIfAborted();
    return super.list(path);
  }

  async requireFolder(path: string): Promise<void> {
    using folder = (await this.locate(path)).path === path ? await this.open(path) : undefined;
    if (folder) return;
    const names = (await this.list('/')).map(({ name }) => name).sort();
    throw new InvalidArchive(
      `has no folder ${path.slice(1)}`,
      `At its top are: ${listSome(names)}.`,
    );
  }
}

/** Mends the data directory's mode and its dump's name, which a hand-made tar often has wrong. */
async function prepareDataDirectory({ target, manifest }: Draft, hostPath: string): Promise<void> {
  const { engine, dataPath, files: live } = target.database;
  const { destination } = first(manifest.mounts);
  const files = new MountedFiles([asMount(destination, hostPath)]);
  const { path } = await live.locate(dataPath);
  using folder = await files.open(path);
  if (!folder) return;
  const { mode } = await folder.stat();
  if (engine.importing.dataDirectoryMode !== undefined && mode & 0o027n)
    await chmod(folder.at('.'), engine.importing.dataDirectoryMode);
  if (await isDataDirectory(engine, files, path)) return;
  const [name, ...others] = (await folder.list()).filter((each) =>
    engine.importing.otherMarkers?.test(each),
  );
  if (others.length > 0)
    throw new InvalidArchive(
      `holds several files of data: ${listSome([name ?? '', ...others].sort())}`,
      'Unpack it, and import the file that you want.',
    );
  if (name) await folder.rename(name, folder, first(first(engine.layout.markers)));
}
