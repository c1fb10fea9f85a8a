// The claims on bundles that exist only to make restores quick. Losing one loses no data.
//   <owner>.ready       a synced copy of one snapshot, on the live data's mount
//   <owner>.spare       any tree at all, to be rewritten into the next copy
//   <snapshot>.settled  the snapshot after crash recovery, to make copies from
import * as z from 'zod/mini';
import { bundleSchema, idSchema, openTree, type Bundle } from './tree-set';
import { ifPresent } from './directory';
import { lockKey, tryLocks } from './locks';
import { manifestFile, type Manifest } from './manifest';
import { writeRecord } from './records';
import { ownerKey, parseJson, type Store } from './store';
import { discard, retire, settledFile } from './trash';

const readySchema = z.extend(bundleSchema, {
  snapshot: idSchema,
  settled: z.boolean(),
  method: z.enum(['reflink', 'copy_file_range', 'read_write']),
  bytes: z.number(),
  inodes: z.array(z.string()),
});
export type Standby = z.infer<typeof readySchema>;

const readyFile = (owner: string): string => `${ownerKey(owner)}.ready`;
const spareFile = (owner: string): string => `${ownerKey(owner)}.spare`;

async function readClaim(store: Store, file: string): Promise<Bundle | undefined> {
  return bundleSchema.safeParse(parseJson(await store.standby.read(file))).data;
}

async function writeClaim(store: Store, file: string, bundle: Bundle): Promise<void> {
  await writeRecord(store, store.standby, file, bundle);
  await store.standby.sync();
}

export async function readStandby(store: Store, owner: string): Promise<Standby | undefined> {
  return readySchema.safeParse(parseJson(await store.standby.read(readyFile(owner)))).data;
}

export async function treeInodes(store: Store, bundle: Bundle): Promise<string[]> {
  const inodes: string[] = [];
  for (const index of bundle.mounts.keys()) {
    using tree = await ifPresent(openTree(store, bundle, index));
    inodes.push(String((await tree?.stat())?.ino));
  }
  return inodes;
}

export const readSpare = (store: Store, owner: string): Promise<Bundle | undefined> =>
  readClaim(store, spareFile(owner));

export const claimSpare = (store: Store, owner: string, bundle: Bundle): Promise<void> =>
  writeClaim(store, spareFile(owner), bundle);

export const discardSpare = (store: Store, owner: string): Promise<void> =>
  discard(store, store.standby, spareFile(owner));

/** The spare, now filled and synced, becomes the standby. */
export async function promoteSpare(store: Store, owner: string, standby: Standby): Promise<void> {
  await writeRecord(store, store.standby, spareFile(owner), standby);
  await store.standby.rename(spareFile(owner), store.standby, readyFile(owner));
}

/** A standby of the wrong snapshot is still good material. */
export async function demoteStandby(store: Store, owner: string): Promise<void> {
  if (!(await ifPresent(store.standby.stat(readyFile(owner))))) return;
  await discardSpare(store, owner);
  await store.standby.rename(readyFile(owner), store.standby, spareFile(owner));
  await store.standby.sync();
}

/** Drops the claim and keeps the trees, which a transaction has taken over. */
export async function releaseStandby(store: Store, owner: string, id: string): Promise<void> {
  if ((await readStandby(store, owner))?.id !== id) return;
  await store.standby.unlink(readyFile(owner));
  await store.standby.sync();
}

export async function discardStandby(store: Store, owner: string): Promise<void> {
  await discard(store, store.standby, readyFile(owner));
  await discardSpare(store, owner);
}

/** Retires an expired undo point, keeping its trees as the spare where that is safe. */
export async function recycle(store: Store, undoPoint: Manifest): Promise<void> {
  using unread = tryLocks(store, [lockKey.bundle(undoPoint.id)]);
  if (!unread) {
    await retire(store, manifestFile(undoPoint));
    return;
  }
  await discardSpare(store, undoPoint.owner);
  await store.manifests.rename(manifestFile(undoPoint), store.standby, spareFile(undoPoint.owner));
  await store.manifests.sync();
}

const unfinished = (snapshotId: string): string => `${snapshotId}.settling`;

export const readSettled = (store: Store, snapshotId: string): Promise<Bundle | undefined> =>
  readClaim(store, settledFile(snapshotId));

/** Claims `bundle` while `fill` makes it the snapshot's settled form. */
export async function keepSettled(
  store: Store,
  snapshotId: string,
  bundle: Bundle,
  fill: () => Promise<void>,
): Promise<void> {
  using _making = tryLocks(store, [lockKey.bundle(bundle.id)]);
  await discard(store, store.standby, unfinished(snapshotId));
  await writeClaim(store, unfinished(snapshotId), bundle);
  try {
    await fill();
    await store.standby.rename(unfinished(snapshotId), store.standby, settledFile(snapshotId));
  } finally {
    await discard(store, store.standby, unfinished(snapshotId));
  }
}

/** Discards the settled forms that a helper was making when it died. */
export async function discardUnsettled(store: Store): Promise<void> {
  for (const file of await store.standby.list()) {
    const bundle = file.endsWith('.settling') ? await readClaim(store, file) : undefined;
    using abandoned = bundle && tryLocks(store, [lockKey.bundle(bundle.id)]);
    if (abandoned) await discard(store, store.standby, file);
  }
}
