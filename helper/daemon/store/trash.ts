// To discard a bundle, the file that claims it is moved to the trash: one rename, which works on a
// full disk. Trees are removed only on such a file's word, never because nothing mentions them.
import type { JobOptions } from '../../../native';
import { bundleSchema, removeBundle } from './tree-set';
import { ifPresent, type Directory } from './directory';
import { lockKey, tryLocks } from './locks';
import { MANIFEST_FILE } from './manifest';
import { newId, parseJson, type Store } from './store';

export async function discard(store: Store, folder: Directory, file: string): Promise<void> {
  await ifPresent(folder.rename(file, store.trash, `${newId()}.json`));
}

export const settledFile = (snapshotId: string): string => `${snapshotId}.settled`;

/** Takes a snapshot out of the catalog, by its manifest's file name. */
export async function retire(store: Store, file: string): Promise<void> {
  await discard(store, store.standby, settledFile(MANIFEST_FILE.exec(file)?.[2] ?? ''));
  await discard(store, store.manifests, file);
  await store.manifests.sync();
}

/** Passes by what someone is still reading. One bundle that fails does not keep the others. */
export async function emptyTrash(store: Store, job?: JobOptions): Promise<void> {
  const files = await store.trash.list();
  // A claim that came back after a power cut would point at half a tree.
  if (files.length > 0) await Promise.all([store.trash.sync(), store.standby.sync()]);
  const errors: unknown[] = [];
  for (const file of files) {
    const bundle = bundleSchema.safeParse(parseJson(await store.trash.read(file))).data;
    using lock = bundle && tryLocks(store, [lockKey.bundle(bundle.id)]);
    if (!bundle || !lock) continue;
    try {
      await removeBundle(store, bundle, job);
      await store.trash.unlink(file);
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}
