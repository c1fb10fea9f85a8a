// To discard a tree set, the file that references it is moved to the trash: one rename, which works
// on a full disk. Trees are removed only when such a file names them, never because nothing does.
import { dirname } from 'node:path';
import type { JobOptions } from '../../../native';
import { isWithin } from '../util/paths';
import { Directory, ifPresent } from './directory';
import { lockKey, tryLocks } from './locks';
import { MANIFEST_FILE } from './manifest';
import { readRecord } from './records';
import { newId, toJson, type Store } from './store';
import { MAIN_ROOT, removeTreeSet, snapshotRootsOf, treeSetSchema, type TreeSet } from './tree-set';

const MISSING_ROOT_KEPT_MS = 30 * 24 * 3600_000;

export async function discard(store: Store, folder: Directory, file: string): Promise<void> {
  await ifPresent(folder.rename(file, store.trash, `${newId()}.json`));
}

export const recoveredFile = (snapshotId: string): string => `${snapshotId}.settled`;

/** Takes a snapshot out of the catalog, by its manifest's file name. */
export async function retire(store: Store, file: string): Promise<void> {
  await discard(store, store.standby, recoveredFile(MANIFEST_FILE.exec(file)?.[2] ?? ''));
  await discard(store, store.manifests, file);
  await store.manifests.sync();
}

/** Skips tree sets that are being read. A failure with one does not stop the others' removal. */
export async function emptyTrash(store: Store, job?: JobOptions): Promise<void> {
  const files = await store.trash.list();
  // Without this, a power cut could bring back a reference to a tree that is half removed.
  if (files.length > 0) await Promise.all([store.trash.sync(), store.standby.sync()]);
  const errors: unknown[] = [];
  for (const file of files) {
    const treeSet = await readRecord(store.trash, file, treeSetSchema);
    using lock = treeSet && tryLocks(store, [lockKey.treeSet(treeSet.id)]);
    if (!treeSet || !lock) continue;
    try {
      await removeTreeSet(store, treeSet, job);
      if (!(await mayReappear(store, file, treeSet))) await store.trash.unlink(file);
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}

/** A side root whose parent is missing may have been moved, or be on an unmounted disk. */
async function mayHaveMoved(store: Store, root: string): Promise<boolean> {
  if (root === MAIN_ROOT || isWithin(root, dirname(store.root.path))) return false;
  using parent = await ifPresent(Directory.open(dirname(root)));
  return parent === undefined;
}

async function mayReappear(store: Store, file: string, treeSet: TreeSet): Promise<boolean> {
  for (const root of snapshotRootsOf([treeSet])) {
    if (!(await mayHaveMoved(store, root))) continue;
    const since = (await ifPresent(store.trash.stat(file)))?.ctimeMs ?? 0;
    return Date.now() - Number(since) < MISSING_ROOT_KEPT_MS;
  }
  return false;
}

/** Points the trash's references to these tree sets at `root`. Gives true if it had any. */
export async function redirectTrash(store: Store, root: string, ids: string[]): Promise<boolean> {
  let hadAny = false;
  for (const file of await store.trash.list()) {
    const treeSet = await readRecord(store.trash, file, treeSetSchema);
    if (!treeSet || !ids.includes(treeSet.id) || snapshotRootsOf([treeSet]).has(root)) continue;
    const mounts = [{ depot: root }];
    for (const depot of snapshotRootsOf([treeSet])) {
      if (!(await mayHaveMoved(store, depot))) mounts.push({ depot });
    }
    await store.trash.replace(file, toJson({ id: treeSet.id, mounts }));
    hadAny = true;
  }
  return hadAny;
}
