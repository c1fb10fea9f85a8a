import { basename, dirname } from 'node:path';
import * as z from 'zod/mini';
import { exchange } from '../../../native';
import { RewindError } from '../../protocol';
import { ResourceStack } from '../util/resource-stack';
import { Directory, ifPresent } from './directory';
import {
  exchangeEntries,
  heldSide,
  inPlaceSchema,
  isHalfExchanged,
  type Side,
} from './entry-exchange';
import type { Store } from './store';
import { idSchema, openTreesFolder, snapshotRootSchema } from './tree-set';

export const swapSchema = z.object({
  owner: z.string(),
  hostPath: z.string(),
  volume: z.optional(z.string()),
  subpath: z.optional(z.string()),
  /** Docker deletes this volume, with its data, as soon as its container exits. */
  fleeting: z.optional(z.boolean()),
  bundle: idSchema,
  depot: snapshotRootSchema,
  index: z.number(),
  oldInode: z.string(),
  newInode: z.string(),
  /** Set where the two directories stay, and their entries are exchanged. */
  inPlace: z.optional(inPlaceSchema),
  /** The swap was `inPlace`, and a server has run on the new tree without a container restart. */
  reloaded: z.optional(z.boolean()),
});

/** The exchange of the live directory at `hostPath` with one tree of a tree set. */
export type Swap = z.infer<typeof swapSchema>;

export type LiveTree = Side;

export interface SwapState {
  /** Which tree was last put in the live place. */
  liveTree: LiveTree;
  /** False once the volume has been removed or replaced: there is nothing to exchange with. */
  movable: boolean;
  /** Whether the tree that is not live still exists. */
  kept: boolean;
  /** An exchange of entries was begun and not finished, so no server can start on the live tree. */
  isHalfDone: boolean;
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

/** A missing volume was deleted with its data, but a missing folder may only have been moved. */
const mayHaveMoved = ({ volume, hostPath }: Swap): boolean =>
  volume === undefined || !`${hostPath}/`.includes(`/${volume}/_data/`);

/** Compares inode numbers with those in the journal, so it is right after a crash at any moment. */
export async function readSwap(store: Store, swap: Swap): Promise<SwapState> {
  using holder = await ifPresent(openHolder(store, swap));
  const held = holder && (await ifPresent(holder.stat(String(swap.index))));
  const live = await inodeAt(swap.hostPath);
  const kept = held !== undefined;
  const changedAt = Number((await holder?.stat())?.mtimeMs ?? 0);
  if (holder && swap.inPlace) {
    const tree = String(swap.index);
    const movable = kept && live === swap.oldInode;
    const liveTree = (await heldSide(holder, tree, swap.inPlace)) === 'old' ? 'new' : 'old';
    const isHalfDone = (movable || mayHaveMoved(swap)) && (await isHalfExchanged(holder, tree));
    return { liveTree, movable, kept, changedAt, isHalfDone };
  }
  // If neither tree can be seen, as on an unmounted disk, the exchange may be at any step.
  const isHalfDone = swap.inPlace !== undefined && live === undefined && mayHaveMoved(swap);
  const isNew = held ? String(held.ino) === swap.oldInode : live === swap.newInode;
  const movable = kept && live === (isNew ? swap.newInode : swap.oldInode);
  return { liveTree: isNew ? 'new' : 'old', movable, kept, changedAt, isHalfDone };
}

/** Describes a finished or unstarted exchange of entries as an exchange of whole directories. */
export async function asWholeSwap(store: Store, swap: Swap): Promise<Swap> {
  const { inPlace, ...whole } = swap;
  if (!inPlace || (await readSwap(store, swap)).liveTree === 'old') return whole;
  return { ...whole, oldInode: swap.newInode, newInode: swap.oldInode, reloaded: true };
}

/** Makes the new entries of a swap that is `inPlace` live: see `exchangeEntries`. */
export async function exchangeInPlace(
  store: Store,
  swap: Swap,
  whenClosed?: () => Promise<void>,
): Promise<void> {
  if (!swap.inPlace) throw new Error(`${swap.hostPath} is not to be exchanged in place`);
  using live = await ifPresent(Directory.open(swap.hostPath));
  if (!live || String((await live.stat()).ino) !== swap.oldInode) {
    throw new RewindError(
      'containerChanged',
      `A restore of ${swap.owner} was under way in ${swap.hostPath}, and that folder has been moved or replaced.`,
      `Put it back, and run any Rewind command. Only if it is gone for good, remove its entry from ${store.journal.path}.`,
    );
  }
  using holder = await openHolder(store, swap);
  await exchangeEntries({ live, holder, tree: String(swap.index) }, swap.inPlace, whenClosed);
}

/** Exchanges each live directory with its counterpart, durably. */
export async function exchangeAll(store: Store, swaps: Swap[]): Promise<void> {
  using resources = new ResourceStack();
  const pairs = [];
  for (const swap of swaps) {
    if (swap.inPlace) throw new Error(`${swap.hostPath} is to be exchanged in place`);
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
