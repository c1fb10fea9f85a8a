import { savedFiles } from '../../discovery/saved-files';
import { applyConversions } from '../../lifecycle/reconcile';
import type { Store } from '../../store/store';
import { syncTreeSets } from '../../store/tree-set';
import type { Replacement } from './replacement';

/** Changes the copy that is about to become live, durably. A transaction must own it by now. */
export async function convert(
  store: Store,
  { target, manifest, standby, conversions }: Replacement,
): Promise<void> {
  if (conversions.length === 0) return;
  const { container, dataPath } = target.database;
  const files = await savedFiles(store, container, manifest, standby);
  await applyConversions(files, dataPath, conversions);
  await syncTreeSets(store, [standby]);
}
