// File and process work with no policy. Directories are descriptors, which callers keep open until a call ends.
// Errors carry `code`, `errno`, `syscall`, and a `path` relative to the tree.
import { randomUUID } from 'node:crypto';
import { mkdir, rmdir } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { addon, coded, type ListedEntry, type TreeSize } from './addon';
import { runJob, type JobOptions } from './job';

export type { ListedEntry, TreeSize } from './addon';
export { CopyLog, METHODS, TreeClone, type CloneOptions, type CloneResult } from './clone';
export type { JobOptions, JobProgress } from './job';
export { tryLock, tryLockFile } from './lock';
export * from './process';
export type * from './storage-types';
export {
  compareTrees,
  findZeros,
  fingerprintTree,
  ExtentAccounting,
  punchZeros,
  SAME_AS_BASE,
} from './analysis';
export { readTree, TreeWriter, type WriterRules } from './transfer';

/** Fails if any part of the absolute path is a link. The caller closes the descriptor. */
export const openDirectory = async (path: string): Promise<number> =>
  (await coded(addon().open(path))).fd;

/** Part of a regular file. Anything else gives undefined without being opened. */
export const readPart = (
  directory: number,
  name: string,
  maxBytes: number,
  offset = 0,
): Promise<Buffer | undefined> => coded(addon().readPart(directory, name, maxBytes, offset));

export const listEntries = (directory: number): Promise<ListedEntry[]> =>
  coded(addon().listEntries(directory));

/** Gives back to the system what the C library has kept of freed memory. */
export const trimMemory = (): Promise<void> => addon().trimMemory();

export const measureTree = (top: number, job?: JobOptions): Promise<TreeSize> =>
  runJob((slots) => addon().measure(top, slots), job);

export interface FileOwner {
  uid: number;
  gid: number;
}

/**
 * Gives `to` what belongs to the user `from`, or without one everything. A group other than
 * `from`'s stays. The kernel takes setuid and capabilities off each file that changes hands.
 */
export const changeOwner = (
  top: number,
  { from = { uid: -1, gid: -1 }, to }: { from?: FileOwner; to: FileOwner },
  job?: JobOptions,
): Promise<void> =>
  runJob((slots) => addon().changeOwner(top, from.uid, from.gid, to.uid, to.gid, slots), job);

/** Whether the ctime of anything in the tree is later than that millisecond. */
export const changedSince = (top: number, ms: number, job?: JobOptions): Promise<boolean> =>
  runJob((slots) => addon().changedSince(top, ms, slots), job);

/** Compares the owner, mode and extended attributes of two open files or directories. */
export const samePermissions = (first: number, second: number): Promise<boolean> =>
  coded(addon().samePermissions(first, second));

/** Follows no link, and fails with EXDEV at a mount. */
export const removeTree = (parent: number, name: string, job?: JobOptions): Promise<void> =>
  runJob((slots) => addon().remove(parent, name, slots), job);

/** Swaps two entries in one step, or fails: there is no fallback. */
export const exchange = (a: number, aName: string, b: number, bName: string): Promise<void> =>
  coded(addon().exchange(a, aName, b, bName));

/** Those that `from` lacks are left out. Without `replace`, it fails at one that `to` has. */
export const moveFiles = (
  from: number,
  to: number,
  names: string[],
  replace: boolean,
): Promise<void> => coded(addon().moveFiles(from, to, names, replace));

/** Gives each file the contents of its namesake in `source`, in place, or removes it if there is none. */
export const rewriteFiles = (
  source: number,
  target: number,
  names: string[],
  reflinks: boolean,
): Promise<void> => runJob((slots) => addon().rewriteFiles(source, target, names, reflinks, slots));

export const punchHole = (file: number, offset: number, length: number): Promise<void> =>
  coded(addon().punchHole(file, offset, length));

export const syncFilesystem = (fd: number): Promise<void> => coded(addon().syncFilesystem(fd));

/** The user at the other end of a connected Unix socket. */
export const peerUid = (socket: Socket): number =>
  addon().peerUid((socket as Socket & { _handle: { fd: number } })._handle.fd);

export interface FileCapabilities {
  reflink: boolean;
  punchHole: boolean;
}

/** Leaves no trace in the directory. */
export async function probeFiles(directory: number): Promise<FileCapabilities> {
  const can = await coded(addon().probe(directory));
  return { reflink: can.reflink === 1, punchHole: can.punchHole === 1 };
}

/** Nothing can be renamed between two directories for which this differs, even on one mount. */
export async function renameLimits(directory: number): Promise<string> {
  const { encrypted, quotaProject } = await coded(addon().renameLimits(directory));
  return `${encrypted} ${quotaProject}`;
}

/** Makes two directories for a moment, so give it one that only the caller can write. */
export async function probeExchange(directory: number): Promise<boolean> {
  const [a, b] = [`probe-${randomUUID()}`, `probe-${randomUUID()}`];
  const paths = [a, b].map((name) => `/proc/self/fd/${directory}/${name}`);
  try {
    for (const path of paths) await mkdir(path);
    return await exchange(directory, a, directory, b).then(
      () => true,
      () => false,
    );
  } finally {
    await Promise.allSettled(paths.map((path) => rmdir(path)));
  }
}
