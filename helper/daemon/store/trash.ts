// To discard a tree set, the file that references it is moved to the trash: one rename, which works
// on a full disk. Trees are removed only when such a file names them, never because nothing does.
import type { JobOptions } from '../../../native';
import { ifPresent, type Directory } from './directory';
import { lockKey, tryLocks } from './locks';
import { MANIFEST_FILE } from './manifest';
import { newId, parseJson, type Store } from './store';
import { removeTreeSet, treeSetSchema } from './tree-set';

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

/** Skips what someone is still reading. If one tree set cannot be removed, the others still are. */
export async function emptyTrash(store: Store, job?: JobOptions): Promise<void> {
  const files = await store.trash.list();
  // Without this, a power cut could bring back a reference to a tree that is half removed.
  if (files.length > 0) await Promise.all([store.trash.sync(), store.standby.sync()]);
  const errors: unknown[] = [];
  for (const file of files) {
    const treeSet = treeSetSchema.safeParse(parseJson(await store.trash.read(file))).data;
    using lock = treeSet && tryLocks(store, [lockKey.treeSet(treeSet.id)]);
    if (!treeSet || !lock) continue;
    try {
      await removeTreeSet(store, treeSet, job);
      await store.trash.unlink(file);
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}
