import type { ExchangeContext } from '../../lifecycle/strategy';
import { openTree, syncTreeSets } from '../../store/tree-set';
import { measureTree } from '../../store/trees';
import { mapSettled } from '../../util/map-settled';
import type { Replacement } from './replacement';
import { appraise } from './worth';

/** Makes the old trees durable, and gives their manifests their sizes and their worth. */
export async function seal(
  { store, transaction }: ExchangeContext,
  replacements: Replacement[],
): Promise<void> {
  await appraise(store, replacements);
  await mapSettled(replacements, async ({ undoPoint }) => {
    try {
      const size = { bytes: 0, files: 0 };
      for (const index of undoPoint.mounts.keys()) {
        using tree = await openTree(store, undoPoint, index);
        const { bytes, entries } = await measureTree(tree);
        size.bytes += bytes;
        size.files += entries;
      }
      await transaction.prepare(Object.assign(undoPoint, size));
    } catch {
      // An undo point without its size still restores.
    }
  });
  await syncTreeSets(store, transaction.intent.bundles);
}
