// What is known of the writes to each owner's data since it last equalled a snapshot.
import * as z from 'zod/mini';
import { readRecord, writeRecord } from './records';
import { ownerKey, type Store } from './store';

/** Older marks are kept, because an undo brings back the data that they describe. */
const MARKS_KEPT = 16;

const countSchema = z.object({
  /** Identifies one start of the server, because each start resets the count. */
  run: z.string(),
  writes: z.number(),
  mixed: z.optional(z.number()),
  isOpen: z.optional(z.boolean()),
});
export type WriteCount = z.infer<typeof countSchema>;

const markSchema = z.object({
  /** When the data equalled the snapshot. It matches the time in the data's origin. */
  at: z.string(),
  count: z.optional(countSchema),
  /** For data that is in no snapshot: the positions of the database and of its other files. */
  position: z.optional(z.string()),
  otherFiles: z.optional(z.string()),
  /** A write has been seen, so there is no need to look again. */
  changed: z.optional(z.boolean()),
});
export type WriteMark = z.infer<typeof markSchema>;

const fileOf = (owner: string): string => `${ownerKey(owner)}.writes`;

export const readMarks = async (store: Store, owner: string): Promise<WriteMark[]> =>
  (await readRecord(store.recent, fileOf(owner), z.array(markSchema))) ?? [];

/** The `at` of the mark that is written when the tests on the data that was restored end. */
export const endOfTests = (since: number): string => `tests of ${since}`;

export async function writeMark(store: Store, owner: string, mark: WriteMark): Promise<void> {
  const others = (await readMarks(store, owner)).filter(({ at }) => at !== mark.at);
  await writeRecord(store, store.recent, fileOf(owner), [mark, ...others].slice(0, MARKS_KEPT));
}
