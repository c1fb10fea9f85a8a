// References to the tree sets of forks, in forks/. Whoever runs a fork holds its tree set's lock, so
// a reference whose lock is free was left by a helper that has died, unless it says `kept`: those
// trees wait for the next fork. Releases that do not know that field remove them as abandoned.
import * as z from 'zod/mini';
import { mapSettled } from '../util/map-settled';
import { readCopyLog, writeCopyLog } from './copy-logs';
import { ifPresent, type Directory } from './directory';
import { bootId } from './filesystem';
import { acquireLocks, lockKey, tryLocks } from './locks';
import { readRecord } from './records';
import { toJson, type Store } from './store';
import { discard } from './trash';
import { openHolder, removeTreeSet, treeSetSchema, type TreeSet } from './tree-set';
import { measureTree, type CopyLog } from './trees';

const FOLDER = 'forks';

const keptSchema = z.extend(treeSetSchema, {
  kept: z.object({
    owner: z.string(),
    /** Where each tree is mounted in the container. */
    destinations: z.array(z.string()),
    bytes: z.number(),
    at: z.string(),
    boot: z.string(),
  }),
});
export type KeptTrees = z.infer<typeof keptSchema>;
/** Which forks a kept tree set can serve. */
export type KeptFor = Pick<KeptTrees['kept'], 'owner' | 'destinations'>;

export interface LoggedTree {
  tree: Directory;
  log: CopyLog;
}

/** The caller holds the tree set's lock. */
export async function referenceForkTrees(store: Store, treeSet: TreeSet): Promise<void> {
  using folder = await store.root.ensureChild(FOLDER);
  await folder.write(treeSet.id, toJson(treeSet));
  await folder.sync();
}

export async function removeForkTrees(store: Store, treeSet: TreeSet): Promise<void> {
  await removeTreeSet(store, treeSet);
  using folder = await ifPresent(store.root.child(FOLDER));
  await folder?.unlink(treeSet.id);
}

/** Gives the ids of the tree sets that were removed. */
export async function removeAbandonedForkTrees(store: Store): Promise<string[]> {
  const removed: string[] = [];
  using folder = await ifPresent(store.root.child(FOLDER));
  if (!folder) return removed;
  for (const id of await folder.list()) {
    // Locking kept trees, however briefly, would turn away a fork that has come for them.
    if (await readKept(folder, id)) continue;
    using abandoned = tryLocks(store, [lockKey.treeSet(id)]);
    if (!abandoned || (await readKept(folder, id))) continue;
    const treeSet = await readRecord(folder, id, treeSetSchema);
    // The trees are made after their reference, so a half-written reference has none.
    await removeForkTrees(store, treeSet?.id === id ? treeSet : { id, mounts: [] });
    removed.push(id);
  }
  return removed;
}

async function readKept(folder: Directory, id: string): Promise<KeptTrees | undefined> {
  const record = await readRecord(folder, id, keptSchema);
  return record?.id === id ? record : undefined;
}

/** Of one owner or of all, newest first. */
export async function listKeptTrees(store: Store, owner?: string): Promise<KeptTrees[]> {
  using folder = await ifPresent(store.root.child(FOLDER));
  if (!folder) return [];
  return (await mapSettled(await folder.list(), (id) => readKept(folder, id)))
    .flatMap((each) => (each && (owner ?? each.kept.owner) === each.kept.owner ? each : []))
    .sort((a, b) => Date.parse(b.kept.at) - Date.parse(a.kept.at));
}

/** Moves them to the trash, except those that a fork is taking over. */
export async function discardKeptTrees(store: Store, treeSets: KeptTrees[]): Promise<void> {
  for (const { id } of treeSets) {
    using folder = await store.root.child(FOLDER);
    using unclaimed = tryLocks(store, [lockKey.treeSet(id)]);
    if (unclaimed) await discard(store, folder, id);
  }
}

/**
 * Leaves a fork's trees for the next. The caller holds their lock, and nothing else uses them.
 * False if their filesystem cannot tell which files are unchanged, which makes them worthless.
 */
export async function keepForkTrees(
  store: Store,
  treeSet: TreeSet,
  trees: LoggedTree[],
  use: KeptFor,
): Promise<boolean> {
  let bytes = 0;
  for (const [index, { tree, log }] of trees.entries()) {
    using holder = await openHolder(store, treeSet, index);
    if (!(await writeCopyLog(holder, String(index), tree, log))) return false;
    bytes += (await measureTree(tree)).allocatedBytes;
  }
  const kept = { ...use, bytes, at: new Date().toISOString(), boot: await bootId() };
  // Every name in forks/ counts as a reference, so the new text is written elsewhere.
  const partial = `${treeSet.id}.partial`;
  using folder = await store.root.child(FOLDER);
  using _writing = await acquireLocks(store, [lockKey.records], { shared: true });
  try {
    await store.recent.write(partial, toJson({ ...treeSet, kept } satisfies KeptTrees));
    await store.recent.rename(partial, folder, treeSet.id);
  } finally {
    await store.recent.unlink(partial);
  }
  return true;
}

/**
 * Moves the newest kept trees that fit in place of `treeSet`'s empty ones, and gives their logs.
 * What is left of the kept tree set goes to the trash.
 */
export async function takeKeptTrees(
  store: Store,
  treeSet: TreeSet,
  { owner, destinations }: KeptFor,
): Promise<(CopyLog | undefined)[] | undefined> {
  const layoutOf = ({ mounts }: TreeSet, paths: string[]): string =>
    JSON.stringify([mounts.map(({ depot }) => depot), paths]);
  const boot = await bootId();
  for (const old of await listKeptTrees(store, owner)) {
    if (old.kept.boot !== boot) continue;
    if (layoutOf(old, old.kept.destinations) !== layoutOf(treeSet, destinations)) continue;
    using folder = await store.root.child(FOLDER);
    using claimed = tryLocks(store, [lockKey.treeSet(old.id)]);
    if (!claimed || !(await readKept(folder, old.id))) continue;
    // With the lock held, the trash leaves them alone. After a crash it removes what has not moved.
    await discard(store, folder, old.id);
    return await mapSettled([...treeSet.mounts.keys()], async (index) => {
      using from = await ifPresent(openHolder(store, old, index));
      using to = await openHolder(store, treeSet, index);
      await (from && ifPresent(from.rename(String(index), to, String(index))));
      return from && (await readCopyLog(from, String(index), to));
    });
  }
  return undefined;
}
