// Without reflinks, a snapshot shares its unchanged files with earlier ones by hard links.
import type { DataMount } from '../../discovery/data-mounts';
import { ifPresent, type Directory } from '../../store/directory';
import { readLiveRecord } from '../../store/origins';
import { readRecovered } from '../../store/standby';
import type { Store } from '../../store/store';
import { openTree } from '../../store/tree-set';
import type { ResourceStack } from '../../util/resource-stack';
import type { Draft } from './drafts';

/** The very newest may hold other data: an import's, or a fork's. */
const NEWEST_TRIED = 3;

/** The trees that are likely to hold this mount's files: where its data came from, and the newest. */
export async function openBases(
  store: Store,
  resources: ResourceStack,
  { target, earlier, fork }: Draft,
  { destination, snapshotRoot }: DataMount,
): Promise<Directory[]> {
  const candidates = earlier.flatMap(({ manifest }) => {
    const index = manifest.mounts.findIndex(
      (each) => each.destination === destination && each.depot === snapshotRoot,
    );
    // An undo point's files are rewritten once it has expired.
    return manifest.kind !== 'undo' && index >= 0 ? { manifest, index } : [];
  });
  const live = fork ? undefined : await readLiveRecord(store, target);
  const restored = fork?.snapshot ?? live?.snapshot?.id;
  const origins = [live?.saved?.id, restored].flatMap((id) =>
    candidates.filter(({ manifest }) => manifest.id === id),
  );
  const bases: Directory[] = [];
  for (const { manifest, index } of new Set([...origins, ...candidates.slice(0, NEWEST_TRIED)])) {
    // Restores and forks are copied from the recovered copy, where there is one.
    const recovered = manifest.id === restored && (await readRecovered(store, manifest.id));
    const isBeside = recovered && recovered.mounts[index]?.depot === snapshotRoot;
    for (const treeSet of isBeside ? [manifest, recovered] : [manifest]) {
      const tree = resources.add(await ifPresent(openTree(store, treeSet, index)));
      if (tree) bases.push(tree);
    }
  }
  return bases;
}
