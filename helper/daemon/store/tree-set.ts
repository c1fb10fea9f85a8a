// A bundle is one directory tree for each data mount, at <depot>/trees/<id>/<index>. A snapshot,
// an undo point and a standby are each a bundle, together with a small file that claims it.
import { chmod } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import * as z from 'zod/mini';
import { removeTree, syncFilesystem, type JobOptions } from '../../../native';
import { RewindError } from '../../protocol';
import { Directory, ifPresent } from './directory';
import type { Store } from './store';

/** The store itself. Any other depot is named by its absolute path. */
export const MAIN_DEPOT = '.';
export const SIDE_DEPOT_NAME = '.rewind';

export const idSchema = z.string().check(z.regex(/^[0-9a-f]{16}$/));
export const depotSchema = z.string().check(z.regex(/^(\.|(\/.+)?\/\.rewind)$/s));
export const bundleSchema = z.object({
  id: idSchema,
  mounts: z.array(z.object({ depot: depotSchema })),
});
export type Bundle = z.infer<typeof bundleSchema>;

const depotsOf = (bundles: Bundle[]): Set<string> =>
  new Set(bundles.flatMap(({ mounts }) => mounts.map(({ depot }) => depot)));

export function depotOf(bundle: Bundle, index: number): string {
  const mount = bundle.mounts[index];
  if (!mount) throw new Error(`Bundle ${bundle.id} has no tree ${index}`);
  return mount.depot;
}

/** The depot's `trees` folder, made if `create` is set. */
export async function openDepot(store: Store, depot: string, create = false): Promise<Directory> {
  if (depot === MAIN_DEPOT) return store.root.ensureChild('trees');
  using parent = await Directory.open(dirname(depot));
  const name = basename(depot);
  const found = await ifPresent(parent.stat(name));
  if (found && !found.isDirectory()) throw untrusted(depot);
  using outer = await (create ? parent.ensureChild(name, 0o755) : parent.child(name));
  await requireOurs(outer, 0o022n);
  if (create && !(await outer.read('.gitignore'))) {
    // git runs as the user, and has to get in here to learn that there is nothing for it.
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

/** The folder that holds this bundle's tree `index`, under that number. */
export async function openHolder(store: Store, bundle: Bundle, index: number): Promise<Directory> {
  using trees = await openDepot(store, depotOf(bundle, index));
  return await trees.child(bundle.id);
}

export async function openTree(store: Store, bundle: Bundle, index: number): Promise<Directory> {
  using holder = await openHolder(store, bundle, index);
  return await holder.child(String(index));
}

/** Only call this once something on disk claims the bundle, or a crash would leak it. */
export async function createTree(store: Store, bundle: Bundle, index: number): Promise<Directory> {
  using trees = await openDepot(store, depotOf(bundle, index), true);
  using holder = await trees.ensureChild(bundle.id);
  return await holder.ensureChild(String(index));
}

export async function syncBundles(store: Store, bundles: Bundle[]): Promise<void> {
  for (const depot of depotsOf(bundles)) {
    // One that has been deleted must not keep a recovery from ending.
    using trees = await ifPresent(openDepot(store, depot));
    await trees?.locating(syncFilesystem(trees.fd));
  }
}

export async function removeBundle(store: Store, bundle: Bundle, job?: JobOptions): Promise<void> {
  for (const depot of depotsOf([bundle])) {
    using trees = await ifPresent(openDepot(store, depot));
    if (!trees) continue;
    await trees.locating(removeTree(trees.fd, bundle.id, job));
    await trees.sync();
  }
}

/** A side depot's parent belongs to the user, who could put anything under its name. */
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
