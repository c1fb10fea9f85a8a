import { RewindError } from '../../protocol';
import type { Scope } from '../context/scope';
import { readCatalog } from '../store/catalog';
import type { Directory } from '../store/directory';
import { discardKeptTrees, listKeptTrees } from '../store/fork-trees';
import { lockKey, tryLocks } from '../store/locks';
import { manifestFile, mayHoldWork, worthOf } from '../store/manifest';
import { discardStandby } from '../store/standby';
import type { Store } from '../store/store';
import { retire } from '../store/trash';
import { pathOfRoot, spaceIn } from '../store/tree-set';
import { ownersIn, usableIn } from './lookup';
import { emptyTrashNow } from './trash';

/** What a copy leaves free, so that the databases on that disk can still write. */
export const RESERVE_BYTES = 32 * 2 ** 20;

/** What background work leaves free: a tenth of the disk, but between 256 MB and 10 GB. */
export const generousReserve = (totalBytes: number): number =>
  Math.round(Math.min(Math.max(totalBytes / 10, 256e6), 10e9));

export interface Space {
  freeBytes: number;
  totalBytes: number;
}

export const isDiskShort = ({ freeBytes, totalBytes }: Space): boolean =>
  freeBytes < generousReserve(totalBytes);

export const megabytes = (bytes: number): string =>
  `${Math.ceil(bytes / 1e6).toLocaleString('en')} MB`;

export function noSpace(path: string, neededBytes: number, freeBytes: number): RewindError {
  return new RewindError(
    'noSpace',
    `There is not enough room in ${path}: this needs about ${megabytes(neededBytes)}, and ${megabytes(freeBytes)} is free.`,
    'Your data is untouched. Free some space, for example by deleting snapshots or undo points, and try again.',
    { neededBytes, freeBytes, path },
  );
}

/** The error for a copy into a snapshot root that has filled the disk. */
export async function ranOutOfSpace(
  store: Store,
  root: string,
  bytes: number,
): Promise<RewindError> {
  const { freeBytes } = await spaceIn(store, root);
  return noSpace(pathOfRoot(store, root), bytes + RESERVE_BYTES, freeBytes);
}

/** Deletes the files that were kept for forks, oldest first, until `bytes` are free. */
export async function giveUpKeptTrees(
  scope: Scope,
  where: Directory,
  bytes: number,
): Promise<void> {
  const fits = async (): Promise<boolean> => (await where.space()).freeBytes >= bytes;
  if (await fits()) return;
  for (const treeSet of (await listKeptTrees(scope.store)).reverse()) {
    await discardKeptTrees(scope.store, [treeSet]);
    await emptyTrashNow(scope);
    if (await fits()) return;
  }
}

/**
 * Whether `bytes` fit, after emptying the trash and then, as far as needed, discarding the files
 * kept for forks, the standbys of idle owners and what tests have left in their earlier undo points.
 */
export async function makeRoom(scope: Scope, where: Directory, bytes: number): Promise<boolean> {
  const { store } = scope;
  const fits = async (): Promise<boolean> =>
    (await where.space()).freeBytes >= bytes + RESERVE_BYTES;
  if (await fits()) return true;
  await emptyTrashNow(scope);
  await giveUpKeptTrees(scope, where, bytes + RESERVE_BYTES);
  for (const owner of ownersIn(await readCatalog(store))) {
    if (await fits()) return true;
    using idle = tryLocks(store, [lockKey.owner(owner)]);
    if (!idle) continue;
    await discardStandby(store, owner);
    const points = usableIn(await readCatalog(store, [owner])).filter(
      ({ kind }) => kind === 'undo',
    );
    for (const point of points.slice(1))
      if (!point.pinned && !mayHoldWork(worthOf(point))) await retire(store, manifestFile(point));
    await emptyTrashNow(scope);
  }
  return fits();
}

export async function requireRoom(scope: Scope, where: Directory, bytes: number): Promise<void> {
  if (await makeRoom(scope, where, bytes)) return;
  const snapshotRoot = where.path.replace(/\/trees\/[0-9a-f]{16}\/\d+$/, '');
  throw noSpace(snapshotRoot, bytes + RESERVE_BYTES, (await where.space()).freeBytes);
}

export interface Need {
  where: Directory;
  bytes: number;
}

/** Adds up the needs on each filesystem, so that an error can state the whole amount. */
export async function sumNeeds(needs: Need[]): Promise<Need[]> {
  const sums = new Map<bigint, Need>();
  for (const { where, bytes } of needs) {
    const { dev } = await where.stat();
    sums.set(dev, { where, bytes: Math.max(bytes, 0) + (sums.get(dev)?.bytes ?? 0) });
  }
  return [...sums.values()];
}
