// When the trees of bind-mounted data are looked for: as a helper starts, and when a request is
// the first to come across a side root.
import { dirname } from 'node:path';
import type { Scope } from '../context/scope';
import type { DataMount } from '../discovery/data-mounts';
import { bindSources } from '../discovery/host-path';
import { Directory, ifPresent } from '../store/directory';
import { readJournal } from '../store/journal';
import { tryLocks } from '../store/locks';
import { sideRootIn } from '../store/side-root';
import { MAIN_ROOT } from '../store/tree-set';
import { ResourceStack } from '../util/resource-stack';
import { moveMisplacedTrees, type LockOwner } from './move-trees';

/** Every request waits for this, so it skips any owner whose lock is taken. */
export async function moveTreesAtStart(scope: Scope): Promise<void> {
  const { context, store } = scope;
  const roots = (await bindSources(context.docker)).map((source) => sideRootIn(dirname(source)));
  await moveMisplacedTrees(scope, roots, async (key) => {
    using held = new ResourceStack();
    if (!held.add(tryLocks(store, [key]))) return undefined;
    const isInJournal = (await readJournal(store)).some(({ intent }) => intent.locks.includes(key));
    return isInJournal ? undefined : held.moveInto({});
  });
}

/** The caller must hold no owner's lock. */
export async function moveTreesNear(
  scope: Scope,
  mounts: DataMount[],
  lockOwner: LockOwner,
): Promise<void> {
  const known = scope.context.sideRootsSearched;
  const unsearched = new Map<string, string>();
  for (const { snapshotRoot, hostPath } of mounts) {
    if (snapshotRoot === MAIN_ROOT) continue;
    for (const root of [sideRootIn(dirname(hostPath)), snapshotRoot]) {
      using found = await ifPresent(Directory.open(root));
      const identity = found && `${root} ${(await found.stat()).ino}`;
      if (identity && !known.has(identity)) unsearched.set(root, identity);
    }
  }
  if (unsearched.size > 0 && (await moveMisplacedTrees(scope, [...unsearched.keys()], lockOwner)))
    for (const identity of unsearched.values()) known.add(identity);
}
