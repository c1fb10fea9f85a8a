// A tree set is one directory tree for each data mount, at <snapshot root>/trees/<id>/<index>. A
// snapshot, an undo point and a standby are each a tree set, plus a small file that references it.
// In those files a snapshot root is called `depot`, and a tree set `bundle`.
import { chmod } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import * as z from 'zod/mini';
import { removeTree, syncFilesystem, type JobOptions } from '../../../native';
import { RewindError } from '../../protocol';
import { Directory, ifPresent } from './directory';
import type { Store } from './store';
import { measureTree } from './trees';

/** The store itself, as a snapshot root. Any other root is named by its absolute path. */
export const MAIN_ROOT = '.';
/** Bind-mounted data keeps its trees on its own mount, in a folder of this name: see side-root.ts. */
export const SIDE_ROOT_NAME = '.rewind';

export const idSchema = z.string().check(z.regex(/^[0-9a-f]{16}$/));
export const snapshotRootSchema = z.string().check(z.regex(/^(\.|(\/.+)?\/\.rewind)$/s));
export const treePlaceSchema = z.object({
  depot: snapshotRootSchema,
  /** Set while the tree is being moved from this root to `depot`. It is in one or the other. */
  movingFrom: z.optional(snapshotRootSchema),
});
export const treeSetSchema = z.object({ id: idSchema, mounts: z.array(treePlaceSchema) });
export type TreeSet = z.infer<typeof treeSetSchema>;

export const snapshotRootsOf = (treeSets: TreeSet[]): Set<string> =>
  new Set(
    treeSets
      .flatMap(({ mounts }) => mounts)
      .flatMap(({ depot, movingFrom }) => [depot, movingFrom ?? depot]),
  );

function snapshotRootOf(treeSet: TreeSet, index: number): string {
  const mount = treeSet.mounts[index];
  if (!mount) throw new Error(`Tree set ${treeSet.id} has no tree ${index}`);
  return mount.depot;
}

/** A snapshot root's `trees` folder, made if `create` is set. */
export async function openTreesFolder(
  store: Store,
  snapshotRoot: string,
  create = false,
): Promise<Directory> {
  if (snapshotRoot === MAIN_ROOT) return store.root.ensureChild('trees');
  using parent = await Directory.open(dirname(snapshotRoot));
  const name = basename(snapshotRoot);
  const found = await ifPresent(parent.stat(name));
  if (found && !found.isDirectory()) throw untrusted(snapshotRoot);
  using outer = await (create ? parent.ensureChild(name, 0o755) : parent.child(name));
  await requireOurs(outer, 0o022n);
  if (create && !(await outer.read('.gitignore'))) {
    // git runs as the user, and must be able to read this file to ignore the folder.
    await outer.write('.gitignore', '*\n', 0o644);
    await chmod(outer.at('.'), 0o755);
  }
  const trees = await (create ? outer.ensureChild('trees') : outer.child('trees'));
  await requireOurs(trees, 0o077n).catch((error: unknown) => {
    trees[Symbol.dispose]();
    throw error;
  });
  return trees;
}

/** The folder that holds tree `index` of a tree set. The tree's name in it is that number. */
export async function openHolder(
  store: Store,
  treeSet: TreeSet,
  index: number,
): Promise<Directory> {
  const { id, mounts } = treeSet;
  const former = mounts[index]?.movingFrom;
  const isBehind = former !== undefined && (await holdsTree(store, former, id, index));
  using trees = await openTreesFolder(store, isBehind ? former : snapshotRootOf(treeSet, index));
  return await trees.child(id);
}

export async function holdsTree(
  store: Store,
  snapshotRoot: string,
  id: string,
  index: number,
): Promise<boolean> {
  using trees = await ifPresent(openTreesFolder(store, snapshotRoot));
  using holder = trees && (await ifPresent(trees.child(id)));
  return (holder && (await ifPresent(holder.stat(String(index))))) !== undefined;
}

export async function openTree(store: Store, treeSet: TreeSet, index: number): Promise<Directory> {
  using holder = await openHolder(store, treeSet, index);
  return await holder.child(String(index));
}

/** Call this only once a file on disk references the tree set, or a crash would leak it. */
export async function createTree(
  store: Store,
  treeSet: TreeSet,
  index: number,
): Promise<Directory> {
  using holder = await createHolder(store, snapshotRootOf(treeSet, index), treeSet.id);
  return await holder.ensureChild(String(index));
}

export async function createHolder(
  store: Store,
  snapshotRoot: string,
  id: string,
): Promise<Directory> {
  const create = async (): Promise<Directory> => {
    using trees = await openTreesFolder(store, snapshotRoot, true);
    return await trees.ensureChild(id);
  };
  // Another operation may be removing the root just now, having found it empty.
  return (await ifPresent(create())) ?? (await ifPresent(create())) ?? create();
}

export async function syncTreeSets(store: Store, treeSets: TreeSet[]): Promise<void> {
  for (const snapshotRoot of snapshotRootsOf(treeSets)) {
    // A root that has been deleted must not keep a recovery from finishing.
    using trees = await ifPresent(openTreesFolder(store, snapshotRoot));
    await trees?.locating(syncFilesystem(trees.fd));
  }
}

export async function removeTreeSet(
  store: Store,
  treeSet: TreeSet,
  job?: JobOptions,
): Promise<void> {
  for (const snapshotRoot of snapshotRootsOf([treeSet])) {
    using trees = await ifPresent(openTreesFolder(store, snapshotRoot));
    await trees?.locating(removeTree(trees.fd, treeSet.id, job));
    await trees?.sync();
    await removeRootIfEmpty(snapshotRoot);
  }
}

/** Removes a side root that holds no tree, and nothing that someone else has put there. */
export async function removeRootIfEmpty(snapshotRoot: string): Promise<void> {
  if (snapshotRoot === MAIN_ROOT) return;
  using parent = await ifPresent(Directory.open(dirname(snapshotRoot)));
  using outer = parent && (await ifPresent(parent.child(SIDE_ROOT_NAME)));
  if (!parent || !outer) return;
  await requireOurs(outer, 0o022n);
  if (!(await outer.removeIfEmpty('trees'))) return;
  if ((await outer.list()).some((name) => name !== '.gitignore')) return;
  await outer.unlink('.gitignore');
  await parent.removeIfEmpty(SIDE_ROOT_NAME);
}

/** The space for a snapshot root's trees, whether or not the root exists now. */
export async function spaceIn(store: Store, snapshotRoot: string): ReturnType<Directory['space']> {
  if (snapshotRoot === MAIN_ROOT) return store.root.space();
  using parent = await Directory.open(dirname(snapshotRoot));
  return await parent.space();
}

export const pathOfRoot = (store: Store, snapshotRoot: string): string =>
  snapshotRoot === MAIN_ROOT ? store.root.path : snapshotRoot;

/** A side root's parent belongs to the user, who could put anything under the root's name. */
async function requireOurs(directory: Directory, forbiddenBits: bigint): Promise<void> {
  const { uid, mode } = await directory.stat();
  if (Number(uid) !== process.getuid?.() || mode & forbiddenBits) throw untrusted(directory.path);
}

function untrusted(path: string): RewindError {
  return new RewindError(
    'unsafe',
    `${path} is not a folder that only root controls, so Rewind will not keep data in it.`,
    'Move it away, and Rewind will make a new one.',
  );
}

export async function measureTreeSet(
  store: Store,
  treeSet: TreeSet,
  job?: JobOptions,
): Promise<{ bytes: number; files: number }> {
  const size = { bytes: 0, files: 0 };
  for (const index of treeSet.mounts.keys()) {
    using tree = await openTree(store, treeSet, index);
    const { bytes, entries } = await measureTree(tree, job);
    size.bytes += bytes;
    size.files += entries;
  }
  return size;
}
