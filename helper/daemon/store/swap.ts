import { basename, dirname } from 'node:path';
import { exchange } from '../../../native';
import { openDepot } from './tree-set';
import { Directory, ifPresent, Scope } from './directory';
import type { Swap } from './journal';
import type { Store } from './store';

export type Side = 'old' | 'new';

export interface SwapState {
  /** Which tree was last put in the live place. */
  side: Side;
  /** False once the volume has been removed or replaced: there is nothing to exchange with. */
  movable: boolean;
  /** Whether the tree that is not live still exists. */
  kept: boolean;
  /** When the last exchange happened, at the latest. */
  changedAt: number;
}

async function openHolder(store: Store, swap: Swap): Promise<Directory> {
  using trees = await openDepot(store, swap.depot);
  return await trees.child(swap.bundle);
}

export async function inodeAt(hostPath: string): Promise<string | undefined> {
  using live = await ifPresent(Directory.open(hostPath));
  return live && String((await live.stat()).ino);
}

/** Read from the inodes themselves, so it is right after a crash at any moment. */
export async function readSwap(store: Store, swap: Swap): Promise<SwapState> {
  using holder = await ifPresent(openHolder(store, swap));
  const held = holder && (await ifPresent(holder.stat(String(swap.index))));
  const live = await inodeAt(swap.hostPath);
  const isNew = held ? String(held.ino) === swap.oldInode : live === swap.newInode;
  return {
    side: isNew ? 'new' : 'old',
    movable: held !== undefined && live === (isNew ? swap.newInode : swap.oldInode),
    kept: held !== undefined,
    changedAt: Number((await holder?.stat())?.mtimeMs ?? 0),
  };
}

/** Exchanges each live directory with its counterpart, durably. */
export async function exchangeAll(store: Store, swaps: Swap[]): Promise<void> {
  using scope = new Scope();
  const pairs = [];
  for (const swap of swaps) {
    const parent = scope.add(await Directory.open(dirname(swap.hostPath)));
    pairs.push({ swap, parent, holder: scope.add(await openHolder(store, swap)) });
  }
  for (const { swap, parent, holder } of pairs) {
    await parent.locating(
      exchange(parent.fd, basename(swap.hostPath), holder.fd, String(swap.index)),
    );
  }
  for (const { parent, holder } of pairs) await Promise.all([parent.sync(), holder.sync()]);
}
