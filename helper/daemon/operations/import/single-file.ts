// A database that is all in one file. A snapshot is of a whole mount, so it gets the mount's other
// files as they are now: without them, restoring it would take those away.
import { chmod, chown, open } from 'node:fs/promises';
import { posix } from 'node:path';
import { InvalidArchive, RewindError } from '../../../protocol';
import { inPieces } from '../../../protocol/bytes';
import { requireRoom, RESERVE_BYTES } from '../../catalog/space';
import type { OperationScope } from '../../context/scope';
import type { DataMount } from '../../discovery/data-mounts';
import type { Target } from '../../discovery/plan';
import { setupOf } from '../../discovery/setup';
import type { SingleFileFormat } from '../../engines/engine';
import { generic } from '../../engines/generic';
import { Directory, ifPresent } from '../../store/directory';
import { createTree, openHolder } from '../../store/tree-set';
import { measureTree, removeEntry, startCopy } from '../../store/trees';
import { lockForCopy } from '../../transactions/live-copy';
import { listSome } from '../../util/list-some';
import { ResourceStack } from '../../util/resource-stack';
import { isPipe, stemOf, type Draft, type ImportContext } from './context';
import { draft, mountToFill, singleTarget } from './drafts';
import type { SingleFile } from './identify';
import { liveOwner } from './owner';
import { walk } from './walk';

const INCOMING = 'incoming';
const PIECE_BYTES = 4 << 20;
const MOST_FILES_READ = 5000;

export interface FileDraft extends Draft {
  mount: DataMount;
  /** The file's path in the container. */
  path: string;
  /** Whether an entry of the file's folder belongs to the old data, and must be removed. */
  replaces: (entry: string) => boolean;
}

export async function draftSingleFile(
  importing: ImportContext,
  file: SingleFile,
): Promise<FileDraft> {
  const { format } = file;
  const target = await singleTarget(importing);
  const { engine, files, container } = target.database;
  if (engine !== generic && engine.importing.singleFile !== format)
    throw new InvalidArchive(
      `is ${format.description}, and ${container.name} runs ${engine.title}`,
      'Name the container that it is for.',
    );
  const { path, mount: found } = await files.locate(await pathFor(importing, target, file));
  const mount = await mountToFill(target, found?.destination ?? path);
  if (path === mount.destination || (await files.list(path)).length > 0)
    throw new RewindError(
      'invalidRequest',
      `${path} is a folder.`,
      'Give --as the path of a file.',
    );
  const [name, setup] = [posix.basename(path), await setupOf(importing.context, target.database)];
  const replaces = (entry: string): boolean =>
    entry === name || format.replaces(entry, name, setup);
  return { ...(await draft(importing, target, [mount])), mount, path, replaces };
}

async function pathFor(
  { params }: ImportContext,
  target: Target,
  { format, head }: SingleFile,
): Promise<string> {
  const { engine, dataPath } = target.database;
  const given = stemOf(params);
  const inHome = async (name: string): Promise<string> =>
    name.startsWith('/')
      ? name
      : posix.join((await mountToFill(target, params.mount)).destination, name);
  if (params.as !== undefined) return inHome(params.as);
  if (engine !== generic && format.nameFor) return `${dataPath}/${format.nameFor(given, head)}`;

  const alike = await liveFilesOf(target, format, given, params.mount);
  const namesakes = alike.filter((path) => posix.basename(path) === given);
  const [path, ...others] = namesakes.length > 0 ? namesakes : alike;
  if (path !== undefined && others.length === 0) return path;
  if (path === undefined && !isPipe(params)) return inHome(given);
  throw new InvalidArchive(
    `is ${format.description}, and ${target.container} has ${path ? `several: ${listSome(alike)}` : 'none for it to replace'}`,
    'Say where it belongs, with --as <path in the container>.',
  );
}

async function liveFilesOf(
  { database: { files }, mounts }: Target,
  { magic }: SingleFileFormat,
  given: string,
  only?: string,
): Promise<string[]> {
  const found = new Set<string>();
  let read = 0;
  for (const { destination } of mounts) {
    if (only !== undefined && only !== destination) continue;
    await walk(files, destination, async (folder, entries) => {
      for (const { name, kind } of entries) {
        if (kind !== 'other' || (name !== given && read++ > MOST_FILES_READ)) continue;
        const head = await files.readBytes(`${folder}/${name}`, 32);
        if (head && magic.test(head.toString('latin1'))) found.add(`${folder}/${name}`);
      }
      return true;
    });
  }
  return [...found].sort();
}

export async function placeSingleFile(
  importing: ImportContext,
  file: SingleFile,
  made: FileDraft,
): Promise<void> {
  const { store, operation } = importing;
  const { target, manifest, mount, path, replaces } = made;
  using resources = new ResourceStack();
  const tree = resources.add(await createTree(store, manifest, 0));
  const holder = resources.add(await openHolder(store, manifest, 0));
  await receive(importing, file, made, holder);

  const way = path.slice(mount.destination.length).split('/').filter(Boolean);
  const name = way.pop() ?? '';
  const hasOthers = await copyLive(importing, made, tree);
  const owner =
    (await target.database.files.stat(path)) ??
    (await liveOwner(target.database, mount.destination));
  const adopt = (at: string): Promise<void> => chown(at, owner?.uid ?? 0, owner?.gid ?? 0);
  let folder = tree;
  for (const step of way) {
    const present = resources.add(await ifPresent(folder.child(step)));
    folder = present ?? resources.add(await folder.ensureChild(step, 0o755));
    if (!present) await adopt(folder.at('.'));
  }
  const old = await ifPresent(folder.stat(name));
  for (const entry of await folder.list()) if (replaces(entry)) await removeEntry(folder, entry);
  await adopt(holder.at(INCOMING));
  await chmod(holder.at(INCOMING), old?.isFile() ? Number(old.mode & 0o777n) : 0o644);
  await holder.rename(INCOMING, folder, name);
  if (hasOthers)
    operation.warn(
      `It is saved as ${path}, with the other files of ${mount.destination} as they are now. Restoring it rewinds those too.`,
    );
  else if (target.database.engine === generic) operation.warn(`It is saved as ${path}.`);
}

async function receive(
  importing: ImportContext,
  { format, head, whole }: SingleFile,
  { path }: FileDraft,
  holder: Directory,
): Promise<void> {
  using tree = await holder.child('0');
  await requireRoom(importing, tree, importing.params.archiveBytes ?? 0);
  await using output = await open(holder.at(INCOMING), 'wx', 0o600);
  let [size, tail] = [0, Buffer.alloc(0)];
  for await (const piece of inPieces(whole, PIECE_BYTES)) {
    await requireRoom(importing, tree, piece.length);
    await output.appendFile(piece);
    size += piece.length;
    tail = Buffer.concat([tail, piece.subarray(-16)]).subarray(-16);
  }
  const name = posix.basename(path);
  const fault = format.faultIn({ name, head: Buffer.from(head, 'latin1'), tail, size });
  if (fault) throw new InvalidArchive(fault);
}

/** Copies the live mount if it holds more than the replaced files. Gives true if it did. */
async function copyLive(
  scope: OperationScope,
  { target, mount, path, replaces }: FileDraft,
  tree: Directory,
): Promise<boolean> {
  const { files, container } = target.database;
  const isReplaced = ({ name }: { name: string }): boolean =>
    posix.dirname(path) === mount.destination && replaces(name);
  if ((await files.list(mount.destination)).every(isReplaced)) {
    using top = await Directory.open(mount.hostPath);
    await tree.takeOwnerAndModeOf(top);
    return false;
  }
  using live = await lockForCopy(scope, { container: container.id });
  using source = await Directory.open(mount.hostPath);
  if (!mount.reflinks) await requireRoom(scope, tree, (await measureTree(source)).allocatedBytes);
  const method = mount.reflinks ? 'reflink' : 'copy_file_range';
  const copy = startCopy(source, tree, { method, reserveBytes: RESERVE_BYTES });
  await live.complete([source], [copy], 'import');
  return true;
}
