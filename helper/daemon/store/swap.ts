import { basename, dirname } from 'node:path';
import * as z from 'zod/mini';
import { exchange } from '../../../native';
import { ResourceStack } from '../util/resource-stack';
import { Directory, ifPresent } from './directory';
import type { Store } from './store';
import { idSchema, openTreesFolder, snapshotRootSchema } from './tree-set';

export const swapSchema = z.object({
  owner: z.string(),
  hostPath: z.string(),
  volume: z.optional(z.string()),
  subpath: z.optional(z.string()),
  /**
   * The volume is auto-removed: Docker deletes it, with its data, as soon as its container exits.
   */
  fleeting: z.optional(z.boolean()),
  bundle: idSchema,
  depot: snapshotRootSchema,
  index: z.number(),
  oldInode: z.string(),
  newInode: z.string(),
});

/** One atomic exchange, of the live directory at `hostPath` with one tree of a tree set. */
export type Swap = z.infer<typeof swapSchema>;

export type LiveTree = 'old' | 'new';

export interface SwapState {
  /** Which tree was last put in the live place. */
  liveTree: LiveTree;
  /** False once the volume has been removed or replaced: there is nothing to exchange with. */
  movable: boolean;
  /** Whether the tree that is not live still exists. */
  kept: boolean;
  /** When the last exchange happened, at the latest. */
  changedAt: number;
}

async function openHolder(store: Store, swap: Swap): Promise<Directory> {
  using trees = await openTreesFolder(store, swap.depot);
  return await trees.child(swap.bundle);
}

export async function inodeAt(hostPath: string): Promise<string | undefined> {
  using live = await ifPresent(Directory.open(hostPath));
  return live && String((await live.stat()).ino);
}

/** Compares inode numbers with those in the journal, so it is right after a crash at any moment. */
export async function readSwap(store: Store, swap: Swap): Promise<SwapState> {
  using holder = await ifPresent(openHolder(store, swap));
  const held = holder && (await ifPresent(holder.stat(String(swap.index))));
  const live = await inodeAt(swap.hostPath);
  const isNew = held ? String(held.ino) === swap.oldInode : live === swap.newInode;
  return {
    liveTree: isNew ? 'new' : 'old',
    movable: held !== undefined && live === (isNew ? swap.newInode : swap.oldInode),
    kept: held !== undefined,
    changedAt: Number((await holder?.stat())?.mtimeMs ?? 0),
  };
}

/** Exchanges each live directory with its counterpart, durably. */
export async function exchangeAll(store: Store, swaps: Swap[]): Promise<void> {
  using resources = new ResourceStack();
  const pairs = [];
  for (const swap of swaps) {
    const parent = resources.add(await Directory.open(dirname(swap.hostPath)));
    pairs.push({ swap, parent, holder: resources.add(await openHolder(store, swap)) });
  }
  for (const { swap, parent, holder } of pairs) {
    await parent.locating(
      exchange(parent.fd, basename(swap.hostPath), holder.fd, String(swap.index)),
    );
  }
  for (const { parent, holder } of pairs) await Promise.all([parent.sync(), holder.sync()]);
}
