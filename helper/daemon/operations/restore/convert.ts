import { savedFiles } from '../../discovery/saved-files';
import { ifPresent, type Directory } from '../../store/directory';
import type { Store } from '../../store/store';
import { syncTreeSets } from '../../store/tree-set';
import { removeEntry } from '../../store/trees';
import type { Replacement } from './replacement';

/** Changes the copy that is about to become live, durably. A transaction must own it by now. */
export async function convert(
  store: Store,
  { target, manifest, standby, conversions }: Replacement,
): Promise<void> {
  if (conversions.length === 0) return;
  const { container, dataPath } = target.database;
  const files = await savedFiles(store, container, manifest, standby);
  using folder = await files.open(dataPath);
  if (!folder) return;
  for (const conversion of conversions) {
    await remove(folder, 'remove' in conversion ? conversion.remove : conversion.to);
    if ('copy' in conversion) await folder.copyFile(conversion.copy, conversion.to);
  }
  await syncTreeSets(store, [standby]);
}

async function remove(folder: Directory, name: string): Promise<void> {
  if (await ifPresent(folder.stat(name))) await removeEntry(folder, name);
}
