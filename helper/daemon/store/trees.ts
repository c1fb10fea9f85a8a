// The addon's work on whole trees, for directories that are open.
import { posix } from 'node:path';
import * as native from '../../../native';
import type { CloneOptions, CloneResult, JobOptions, TreeSize } from '../../../native';
import type { CopyMethod } from '../../protocol';
import type { Directory } from './directory';

export { CopyLog } from '../../../native';
export type { CloneResult, FileOwner, JobOptions, JobProgress, TreeSize } from '../../../native';

export const measureTree = (tree: Directory, job?: JobOptions): Promise<TreeSize> =>
  tree.locating(native.measureTree(tree.fd, job));

/** `ms` is in milliseconds since 1970. */
export const changedSince = (tree: Directory, ms: number): Promise<boolean> =>
  tree.locating(native.changedSince(tree.fd, ms));

export const changeOwner = (
  tree: Directory,
  owners: { from?: native.FileOwner; to: native.FileOwner },
  job?: JobOptions,
): Promise<void> => tree.locating(native.changeOwner(tree.fd, owners, job));

export const samePermissions = (a: Directory, b: Directory): Promise<boolean> =>
  a.locating(native.samePermissions(a.fd, b.fd));

export interface CopyOptions extends Omit<CloneOptions, 'source' | 'target' | 'bases'> {
  bases?: Directory[];
}

export interface Copy {
  prepare(job?: JobOptions): Promise<CloneResult>;
  /** Makes the last pass. A further pass starts a new copy from scratch. */
  finish(job?: JobOptions): Promise<CloneResult>;
  /** Waits until what has been copied so far is on the disk. */
  sync(): Promise<void>;
}

/** Both directories must stay open until the copy has finished. */
export function startCopy(source: Directory, target: Directory, options: CopyOptions): Copy {
  const ends = { source: source.fd, target: target.fd, bases: options.bases?.map(({ fd }) => fd) };
  let clone: native.TreeClone | undefined;
  const current = (): native.TreeClone => (clone ??= new native.TreeClone({ ...options, ...ends }));
  return {
    prepare: (job) => source.locating(current().prepare(job)),
    finish: (job) => source.locating(current().finish(job)).finally(() => (clone = undefined)),
    sync: () => target.locating(native.syncFilesystem(target.fd)),
  };
}

export const compareTrees = (
  before: Directory,
  after: Directory,
  job?: JobOptions,
): Promise<native.Comparison> => after.locating(native.compareTrees(before.fd, after.fd, job));

export const moveFiles = (
  from: Directory,
  to: Directory,
  names: string[],
  { replace }: { replace: boolean },
): Promise<void> => from.locating(native.moveFiles(from.fd, to.fd, names, replace));

export const rewriteFiles = (
  source: Directory,
  target: Directory,
  names: string[],
  reflinks: boolean,
): Promise<void> => target.locating(native.rewriteFiles(source.fd, target.fd, names, reflinks));

export const removeEntry = (parent: Directory, name: string): Promise<void> =>
  parent.locating(native.removeTree(parent.fd, name));

/** A path in a tree, as text and as the container sees it. */
export const pathInContainer = (destination: string, path: native.ByteString): string =>
  posix.join(destination, Buffer.from(path, 'latin1').toString());

/** The least efficient of the methods that were used. */
export const slowestMethod = (methods: CopyMethod[]): CopyMethod =>
  native.METHODS.findLast((method) => methods.includes(method)) ?? 'reflink';
