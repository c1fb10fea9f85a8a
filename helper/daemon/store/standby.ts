// References to the tree sets that exist only to make restores quick. Losing one loses no data.
//
// - <owner>.ready: the standby, a synced copy of one snapshot on the live data's mount.
// - <owner>.spare: the recycled tree set, an old one that is rewritten into the next standby.
// - <snapshot>.settled: the snapshot after crash recovery, from which standbys are copied.
import * as z from 'zod/mini';
import { ifPresent } from './directory';
import { lockKey, tryLocks } from './locks';
import { manifestFile, type Manifest } from './manifest';
import { readRecord, writeRecord } from './records';
import { ownerKey, type Store } from './store';
import { discard, recoveredFile, retire } from './trash';
import { idSchema, openTree, treeSetSchema, type TreeSet } from './tree-set';

const readySchema = z.extend(treeSetSchema, {
  snapshot: idSchema,
  settled: z.boolean(),
  method: z.enum(['reflink', 'copy_file_range', 'read_write']),
  bytes: z.number(),
  inodes: z.array(z.string()),
});
export type Standby = z.infer<typeof readySchema>;

const readyFile = (owner: string): string => `${ownerKey(owner)}.ready`;
const recycledFile = (owner: string): string => `${ownerKey(owner)}.spare`;

const readReference = (store: Store, file: string): Promise<TreeSet | undefined> =>
  readRecord(store.standby, file, treeSetSchema);

async function writeReference(store: Store, file: string, treeSet: TreeSet): Promise<void> {
  await writeRecord(store, store.standby, file, treeSet);
  await store.standby.sync();
}

export const readStandby = (store: Store, owner: string): Promise<Standby | undefined> =>
  readRecord(store.standby, readyFile(owner), readySchema);

export async function treeInodes(store: Store, treeSet: TreeSet): Promise<string[]> {
  const inodes: string[] = [];
  for (const index of treeSet.mounts.keys()) {
    using tree = await ifPresent(openTree(store, treeSet, index));
    inodes.push(String((await tree?.stat())?.ino));
  }
  return inodes;
}

export const readRecycled = (store: Store, owner: string): Promise<TreeSet | undefined> =>
  readReference(store, recycledFile(owner));

export const referenceAsRecycled = (store: Store, owner: string, treeSet: TreeSet): Promise<void> =>
  writeReference(store, recycledFile(owner), treeSet);

export const discardRecycled = (store: Store, owner: string): Promise<void> =>
  discard(store, store.standby, recycledFile(owner));

/** The recycled tree set, now filled and synced, becomes the standby. */
export async function promoteRecycled(
  store: Store,
  owner: string,
  standby: Standby,
): Promise<void> {
  await writeRecord(store, store.standby, recycledFile(owner), standby);
  await store.standby.rename(recycledFile(owner), store.standby, readyFile(owner));
}

/** Recycles a standby of the wrong snapshot: most of its blocks can be kept. */
export async function demoteStandby(store: Store, owner: string): Promise<void> {
  if (!(await ifPresent(store.standby.stat(readyFile(owner))))) return;
  await discardRecycled(store, owner);
  await store.standby.rename(readyFile(owner), store.standby, recycledFile(owner));
  await store.standby.sync();
}

/** Removes the reference to a standby whose trees a transaction has taken over. */
export async function releaseStandby(store: Store, owner: string, id: string): Promise<void> {
  if ((await readStandby(store, owner))?.id !== id) return;
  await store.standby.unlink(readyFile(owner));
  await store.standby.sync();
}

export async function discardStandby(store: Store, owner: string): Promise<void> {
  await discard(store, store.standby, readyFile(owner));
  await discardRecycled(store, owner);
}

/** Retires an expired undo point, and recycles its trees unless someone is reading them. */
export async function recycle(store: Store, undoPoint: Manifest): Promise<void> {
  const file = manifestFile(undoPoint);
  using noReaders = tryLocks(store, [lockKey.treeSet(undoPoint.id)]);
  if (!noReaders) {
    await retire(store, file);
    return;
  }
  await discardRecycled(store, undoPoint.owner);
  await store.manifests.rename(file, store.standby, recycledFile(undoPoint.owner));
  await store.manifests.sync();
}

const unfinished = (snapshotId: string): string => `${snapshotId}.settling`;

export const readRecovered = (store: Store, snapshotId: string): Promise<TreeSet | undefined> =>
  readReference(store, recoveredFile(snapshotId));

/** References `treeSet` while `fill` makes it the recovered copy of the snapshot. */
export async function keepRecovered(
  store: Store,
  snapshotId: string,
  treeSet: TreeSet,
  fill: () => Promise<void>,
): Promise<void> {
  using _making = tryLocks(store, [lockKey.treeSet(treeSet.id)]);
  await discard(store, store.standby, unfinished(snapshotId));
  await writeReference(store, unfinished(snapshotId), treeSet);
  try {
    await fill();
    await store.standby.rename(unfinished(snapshotId), store.standby, recoveredFile(snapshotId));
  } finally {
    await discard(store, store.standby, unfinished(snapshotId));
  }
}

/** Discards the recovered copies that a helper was still making when it died. */
export async function discardHalfRecovered(store: Store): Promise<void> {
  for (const file of await store.standby.list()) {
    const treeSet = file.endsWith('.settling') ? await readReference(store, file) : undefined;
    using abandoned = treeSet && tryLocks(store, [lockKey.treeSet(treeSet.id)]);
    if (abandoned) await discard(store, store.standby, file);
  }
}
