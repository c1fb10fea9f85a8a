// Copy logs on disk, so that they outlast a helper. Each begins with a line that names the mounted
// filesystem of its files, and is void for any other: a crash can lose a write's change of times.
import { rename, writeFile } from 'node:fs/promises';
import type { Directory } from './directory';
import { superblockOf } from './filesystem';
import { acquireLocks, lockKey } from './locks';
import { ownerKey, type Store } from './store';
import { CopyLog } from './trees';

const FORMAT = 1;
const SUFFIX = '.copies';

async function headerFor(files: Directory): Promise<Buffer | undefined> {
  const superblock = await superblockOf(files);
  return superblock === undefined ? undefined : Buffer.from(`${FORMAT} ${superblock}\n`);
}

/** Empty if it is missing or void. Undefined where no log of `files` can be kept. */
export async function readCopyLog(
  folder: Directory,
  name: string,
  files: Directory,
): Promise<CopyLog | undefined> {
  const [header, bytes] = await Promise.all([
    headerFor(files),
    folder.readBytes(name + SUFFIX, Number.MAX_SAFE_INTEGER).catch(() => undefined),
  ]);
  if (!header) return undefined;
  const isValid = bytes?.subarray(0, header.length).equals(header);
  return bytes && isValid ? CopyLog.load(bytes.subarray(header.length)) : new CopyLog();
}

/** It needs no sync, since a crash voids it. False where no log of `files` can be kept. */
export async function writeCopyLog(
  folder: Directory,
  name: string,
  files: Directory,
  log: CopyLog,
): Promise<boolean> {
  const [header, bytes] = await Promise.all([headerFor(files), log.save()]);
  if (!header) return false;
  const partial = `${name}${SUFFIX}.partial`;
  try {
    await writeFile(folder.at(partial), [header, bytes], { mode: 0o600 });
  } catch (error) {
    await folder.unlink(partial);
    throw error;
  }
  await rename(folder.at(partial), folder.at(name + SUFFIX));
  return true;
}

/** The log of one mount's live data, and of its standbys and undo points, which trade places with it. */
export interface LiveLog {
  log: CopyLog;
  /** Never fails: an older log vouches for less, and for nothing wrong. */
  save(): Promise<void>;
}

/** `files` is any of those trees. The caller holds the owner's lock until the log is saved. */
export async function openLiveLog(
  store: Store,
  owner: string,
  destination: string,
  files: Directory,
): Promise<LiveLog | undefined> {
  const name = `${ownerKey(owner)}.${ownerKey(destination)}`;
  const log = await readCopyLog(store.recent, name, files);
  if (!log) return undefined;
  const save = async (): Promise<void> => {
    using _writing = await acquireLocks(store, [lockKey.records], { shared: true });
    await writeCopyLog(store.recent, name, files, log);
  };
  return { log, save: () => save().catch(() => undefined) };
}

/** The owner's next snapshot then reads all of the live data. */
export async function forgetLiveLogs(store: Store, owner: string): Promise<void> {
  for (const file of await store.recent.list())
    if (file.startsWith(ownerKey(owner)) && file.endsWith(SUFFIX)) await store.recent.unlink(file);
}
