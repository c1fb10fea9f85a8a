// Removing a snapshot whose manifest cannot be trusted to say where its trees are.
import { dirname } from 'node:path';
import { RewindError } from '../../protocol';
import { ifPresent } from './directory';
import { readMeasurement } from './disk-use';
import { discardKeptTrees, listKeptTrees } from './fork-trees';
import { isHostDirectory, visibilityOf } from './host-visibility';
import { lockKey, tryLocks } from './locks';
import { MANIFEST_FILE, manifestFile, textsOfField, type CatalogEntry } from './manifest';
import { sideRootIn } from './side-root';
import { discardRecycled, discardStandby, readStandby } from './standby';
import type { Store } from './store';
import { discard, recoveredFile } from './trash';
import { MAIN_ROOT, openTreesFolder, removeTreeSet, snapshotRootSchema } from './tree-set';

/**
 * Trusts only the id in the manifest's file name. The manifest never goes to the trash, which would
 * act on the id in its text, and that may be another snapshot's. The manifest is removed last, so
 * that an interrupted removal can be repeated. None of this needs free space.
 *
 * `near` are paths on the mounts that may hold the trees. The caller holds the owner's lock.
 */
export async function removeDamaged(
  store: Store,
  { manifest, ownerKey }: CatalogEntry,
  near: string[],
): Promise<void> {
  const { id, owner, name } = manifest;
  const file = manifestFile(manifest);
  const isStrayCopy = (await store.manifests.list()).some(
    (other) => other !== file && MANIFEST_FILE.exec(other)?.[2] === id,
  );
  if (!isStrayCopy) {
    using noReaders = tryLocks(store, [lockKey.treeSet(id)]);
    if (!noReaders) {
      throw new RewindError(
        'busy',
        `The files of "${name}" are being read, by a fork or an export.`,
        'Let that end, then try again.',
      );
    }
    const text = (await store.manifests.readWhole(file).catch(() => undefined)) ?? '';
    const clues = [
      ...near,
      ...['depot', 'movingFrom', 'hostPath'].flatMap((field) => textsOfField(text, field)),
      ...((await readMeasurement(store, ownerKey))?.livePaths ?? []),
    ];
    const mounts = (await rootsHolding(store, id, clues)).map((depot) => ({ depot }));
    const isStandbyOfIt = (await readStandby(store, owner))?.snapshot === id;
    await (isStandbyOfIt ? discardStandby : discardRecycled)(store, owner);
    await discardKeptTrees(store, await listKeptTrees(store, owner));
    await discard(store, store.standby, recoveredFile(id));
    await removeTreeSet(store, { id, mounts });
  }
  await store.manifests.unlink(file);
  await store.manifests.sync();
}

/** Looks for the tree set in every side root above the clues, if root alone controls that root. */
async function rootsHolding(store: Store, id: string, clues: string[]): Promise<string[]> {
  const roots = new Set<string>();
  for (let folder of clues.filter((path) => path.startsWith('/'))) {
    while (folder !== dirname(folder)) roots.add(sideRootIn((folder = dirname(folder))));
  }
  const holding = [MAIN_ROOT];
  for (const root of roots) if (await holds(store, root, id).catch(() => false)) holding.push(root);
  return holding;
}

async function holds(store: Store, root: string, id: string): Promise<boolean> {
  if (!snapshotRootSchema.safeParse(root).success) return false;
  const visibility = await visibilityOf(dirname(root));
  // If this counts, the removal fails until the helper has mounted the root, and leaks no tree.
  if (visibility === 'mountable') return (await isHostDirectory(`${root}/trees/${id}`)) === true;
  if (visibility !== 'visible') return false;
  using trees = await openTreesFolder(store, root);
  return (await ifPresent(trees.stat(id))) !== undefined;
}
