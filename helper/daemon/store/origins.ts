// Where each owner's live data came from.
//
// A record is tied to the directories that it describes, and is written before a restore exchanges
// them. So it is right whichever way that restore ends, and does not outlive a deleted volume.
import * as z from 'zod/mini';
import { Directory, ifPresent } from './directory';
import { writeRecord } from './records';
import { ownerKey, parseJson, type Store } from './store';

export const originSchema = z.object({
  /** The snapshot that it was restored from, and when. */
  snapshot: z.optional(z.object({ id: z.string(), name: z.string(), restoredAt: z.string() })),
  /** The git branch that it belongs to. */
  branch: z.optional(z.string()),
});
export type Origin = z.infer<typeof originSchema>;

const entrySchema = z.extend(originSchema, {
  trees: z.array(z.string()),
  /** When it became live. */
  since: z.number(),
  /** How long it had been live before that, if it came back from an undo point. */
  earlierMs: z.number(),
  /** It was restored from a snapshot that a person took, as in a run of tests. */
  isFixture: z.boolean(),
});
export type LiveRecord = z.infer<typeof entrySchema>;

const fileOf = (owner: string): string => `${ownerKey(owner)}.origin`;

/** Inode numbers are reused, so the time of creation goes with it. */
export async function identityOf(tree: Directory): Promise<{ tree: string; createdAt: number }> {
  const { ino, birthtimeNs, birthtimeMs } = await tree.stat();
  return { tree: `${ino} ${birthtimeNs}`, createdAt: Number(birthtimeMs) };
}

/** Data that nothing is known of gets a record with no origin. */
export async function readLiveRecord(
  store: Store,
  owner: string,
  hostPaths: string[],
): Promise<LiveRecord> {
  const identities = [];
  for (const path of hostPaths) {
    using live = await ifPresent(Directory.open(path));
    if (live) identities.push(await identityOf(live));
  }
  const trees = identities.map(({ tree }) => tree);
  const entries = z
    .array(entrySchema)
    .safeParse(parseJson(await store.recent.read(fileOf(owner)))).data;
  // One tree is enough: "compose down" keeps a named volume, and drops an anonymous one beside it.
  const found = entries?.find((entry) => entry.trees.some((tree) => trees.includes(tree)));
  const since = Math.min(Date.now(), ...identities.map(({ createdAt }) => createdAt));
  return { since, earlierMs: 0, isFixture: false, ...found, trees };
}

/** The first record that matches the live directories counts. */
export const writeLiveRecords = (
  store: Store,
  owner: string,
  records: LiveRecord[],
): Promise<void> => writeRecord(store, store.recent, fileOf(owner), records);
