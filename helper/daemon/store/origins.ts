// Where each owner's live data came from.
//
// A record is tied to the directories that it describes, and is written before a restore exchanges
// them. So it is right whichever way that restore ends, and does not outlive a deleted volume.
import { join } from 'node:path';
import * as z from 'zod/mini';
import type { LiveState } from '../../protocol';
import { Directory, ifPresent } from './directory';
import { readRecord, writeRecord } from './records';
import { ownerKey, type Store } from './store';

export const originSchema = z.object({
  /** The snapshot that the data was restored from, and when. */
  snapshot: z.optional(z.object({ id: z.string(), name: z.string(), restoredAt: z.string() })),
  /** The last snapshot that a person has taken of the data since. */
  saved: z.optional(z.object({ id: z.string(), name: z.string(), at: z.string() })),
  /** The git branch that the data belongs to. */
  branch: z.optional(z.string()),
});
export type Origin = z.infer<typeof originSchema>;

/** The snapshot that the data was last known to equal. */
export function basisOf({ snapshot, saved }: Origin): Omit<LiveState, 'changed'> | undefined {
  if (saved) return { snapshot: { id: saved.id, name: saved.name }, how: 'saved', at: saved.at };
  if (!snapshot) return undefined;
  const { id, name, restoredAt: at } = snapshot;
  return { snapshot: { id, name }, how: 'restored', at };
}

const liveRecordSchema = z.extend(originSchema, {
  trees: z.array(z.string()),
  /** Set if `trees` identifies this folder in each tree, because a reload keeps the top folders. */
  within: z.optional(z.string()),
  /** When the data became live. */
  since: z.number(),
  /** The snapshot or undo point that held all of the data at the time `at`. */
  copy: z.optional(z.object({ id: z.string(), at: z.string() })),
  /** The test run that the data was restored for. */
  testRun: z.optional(z.string()),
});
export type LiveRecord = z.infer<typeof liveRecordSchema>;

const fileOf = (owner: string): string => `${ownerKey(owner)}.origin`;

interface Identity {
  tree: string;
  createdAt: number;
}

/** Identifies the directories at these paths, and skips those that are missing. */
export async function identitiesAt(paths: string[]): Promise<Identity[]> {
  const identities = [];
  for (const path of paths) {
    using folder = await ifPresent(Directory.open(path));
    if (!folder) continue;
    // Inode numbers are reused, so the time of creation is part of the identity.
    const { ino, birthtimeNs, birthtimeMs } = await folder.stat();
    identities.push({ tree: `${ino} ${birthtimeNs}`, createdAt: Number(birthtimeMs) });
  }
  return identities;
}

/** For data that no stored record matches, it gives a record with no origin. */
export async function readLiveRecord(
  store: Store,
  { owner, mounts }: { owner: string; mounts: { hostPath: string }[] },
): Promise<LiveRecord> {
  const hostPaths = mounts.map(({ hostPath }) => hostPath);
  const identities = await identitiesAt(hostPaths);
  const trees = identities.map(({ tree }) => tree);
  const entries = await readRecord(store.recent, fileOf(owner), z.array(liveRecordSchema));
  let found: LiveRecord | undefined;
  for (const entry of entries ?? []) {
    const { within } = entry;
    const live = within
      ? await identitiesAt(hostPaths.map((path) => join(path, within)))
      : identities;
    // One tree is enough: "compose down" keeps a named volume, and drops an anonymous one beside it.
    if (!live.some(({ tree }) => entry.trees.includes(tree))) continue;
    found = entry;
    break;
  }
  const since = Math.min(Date.now(), ...identities.map(({ createdAt }) => createdAt));
  return { since, ...found, trees, within: undefined };
}

/** A reader uses the first of these records that matches the live directories. */
export const writeLiveRecords = (
  store: Store,
  owner: string,
  records: LiveRecord[],
): Promise<void> => writeRecord(store, store.recent, fileOf(owner), records);
