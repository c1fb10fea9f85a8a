// When the trees of bind-mounted data are looked for: as a helper starts, and when a request is
// the first to come across a side root.
import { dirname } from 'node:path';
import type { Context } from '../context/context';
import type { DataMount } from '../discovery/data-mounts';
import { listContainers } from '../docker/containers';
import { Directory, ifPresent } from '../store/directory';
import { hostRealpath } from '../store/host-visibility';
import { readJournal } from '../store/journal';
import { tryLocks } from '../store/locks';
import { sideRootIn } from '../store/side-root';
import type { Store } from '../store/store';
import { MAIN_ROOT } from '../store/tree-set';
import { gatherTrees, type LockOwner } from './move-trees';

/** Every request waits for this, so it waits for no lock. */
export async function gatherAtStart(context: Context, store: Store): Promise<void> {
  const sources = (await listContainers(context.docker))
    .flatMap(({ mounts }) => mounts)
    .filter(({ type, writable }) => type === 'bind' && writable)
    .map(({ source }) => hostRealpath(source).catch(() => source));
  const roots = (await Promise.all(sources)).map((source) => sideRootIn(dirname(source)));
  await gatherTrees(context, store, roots, async (key) => {
    const held = tryLocks(store, [key]);
    let isFree = false;
    try {
      isFree = !(await readJournal(store)).some(({ intent }) => intent.locks.includes(key));
      return isFree ? held : undefined;
    } finally {
      if (!isFree) held?.[Symbol.dispose]();
    }
  });
}

/** The caller must hold no owner's lock. */
export async function gatherAround(
  context: Context,
  store: Store,
  mounts: DataMount[],
  lockOwner: LockOwner,
): Promise<void> {
  const known = context.sideRootsSearched;
  const news = new Map<string, string>();
  for (const { snapshotRoot, hostPath } of mounts) {
    if (snapshotRoot === MAIN_ROOT) continue;
    for (const root of [sideRootIn(dirname(hostPath)), snapshotRoot]) {
      using found = await ifPresent(Directory.open(root));
      const identity = found && `${root} ${(await found.stat()).ino}`;
      if (identity && !known.has(identity)) news.set(root, identity);
    }
  }
  if (news.size > 0 && (await gatherTrees(context, store, [...news.keys()], lockOwner)))
    for (const identity of news.values()) known.add(identity);
}
