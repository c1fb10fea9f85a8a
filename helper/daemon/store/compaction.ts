// Punching a hole changes a file's modification time, and setting it back is a second step. So the
// times are first noted in compacting/<tree set>.<index>, and put back from there after a crash.
import * as z from 'zod/mini';
import {
  findZeros,
  punchZeros,
  syncFilesystem,
  type JobOptions,
  type Punched,
  type ZeroRuns,
} from '../../../native';
import { ifPresent, isDiskFull, type Directory } from './directory';
import { mountOf, readMounts } from './filesystem';
import { tryLocks } from './locks';
import { readRecord } from './records';
import type { Store } from './store';
import { openTree, treeSetSchema, type TreeSet } from './tree-set';

const FOLDER = 'compacting';

const noteSchema = z.object({
  bundle: treeSetSchema,
  index: z.number(),
  files: z.array(
    z.object({
      path: z.string(),
      inode: z.string(),
      modified: z.object({ seconds: z.number(), nanoseconds: z.number() }),
    }),
  ),
});

const noteLock = (file: string): string => `compacting:${file.slice(0, 16)}`;

export interface Compacted extends Omit<Punched, 'unsharedBytes'> {
  freedBytes: number;
  estimated: boolean;
}

/** The caller keeps others out of the tree. Gives undefined if there was nothing to punch. */
export async function compactTree(
  store: Store,
  treeSet: TreeSet,
  index: number,
  job: JobOptions,
): Promise<Compacted | undefined> {
  using tree = await ifPresent(openTree(store, treeSet, index));
  if (!tree) return undefined;
  const files = await tree.locating(findZeros(tree.fd, job));
  if (files.length === 0) return undefined;

  const file = `${treeSet.id}.${index}`;
  using _running = tryLocks(store, [noteLock(file)]);
  using notes = await writeNote(store, file, { bundle: treeSet, index, files });
  // XFS and ext4 free exactly what is punched. On others, only the free space shows the gain.
  const isExact = ['xfs', 'ext4'].includes((await mountOf(tree, await readMounts())).type);
  const freeBytes = async (): Promise<number> => {
    await tree.locating(syncFilesystem(tree.fd));
    return (await tree.space()).freeBytes;
  };
  const before = isExact ? 0 : await freeBytes();
  let punched: Punched;
  let after: number;
  try {
    punched = await tree.locating(punchZeros(tree.fd, files, { signal: job.signal }));
  } finally {
    after = await freeBytes();
    await notes?.unlink(file);
  }
  const { holes, bytes, unsharedBytes } = punched;
  const freedBytes = isExact ? unsharedBytes : Math.min(Math.max(after - before, 0), bytes);
  return { holes, bytes, freedBytes, estimated: !isExact };
}

/** Gives undefined on a full disk, where compacting is needed most and goes on without a note. */
async function writeNote(
  store: Store,
  file: string,
  { bundle: { id, mounts }, index, files }: { bundle: TreeSet; index: number; files: ZeroRuns[] },
): Promise<Directory | undefined> {
  const times = files.map(({ path, inode, modified }) => ({ path, inode, modified }));
  let notes: Directory | undefined;
  try {
    notes = await store.root.ensureChild(FOLDER);
    await notes.replace(file, JSON.stringify({ bundle: { id, mounts }, index, files: times }));
    await Promise.all([notes.sync(), store.root.sync()]);
    return notes;
  } catch (error) {
    notes?.[Symbol.dispose]();
    if (isDiskFull(error)) return undefined;
    throw error;
  }
}

/** Restores the modification times of files that a helper was compacting when it died. */
export async function repairTimes(store: Store): Promise<void> {
  using notes = await ifPresent(store.root.child(FOLDER));
  if (!notes) return;
  for (const file of await notes.list()) {
    using abandoned = tryLocks(store, [noteLock(file)]);
    if (!abandoned) continue;
    const note = await readRecord(notes, file, noteSchema);
    using tree = note && (await ifPresent(openTree(store, note.bundle, note.index)));
    if (note && tree) {
      const files = note.files.map((each) => ({ ...each, ranges: [] }));
      await tree.locating(punchZeros(tree.fd, files));
      await tree.locating(syncFilesystem(tree.fd));
    }
    await notes.unlink(file);
  }
}
