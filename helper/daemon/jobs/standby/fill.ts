// Makes the copy of a snapshot that a restore exchanges with the live data.
import { missingTree } from '../../catalog/reading';
import {
  generousReserve,
  giveUpKeptTrees,
  noSpace,
  ranOutOfSpace,
  requireRoom,
  RESERVE_BYTES,
  sumNeeds,
} from '../../catalog/space';
import { mountsOf } from '../../discovery/compatibility';
import type { DataMount } from '../../discovery/data-mounts';
import type { Target } from '../../discovery/plan';
import { removeInternal } from '../../docker/containers';
import { listThrowaways } from '../../docker/throwaway';
import { openLiveLog } from '../../store/copy-logs';
import { ifPresent, isDiskFull, type Directory } from '../../store/directory';
import { acquireLocks, lockKey } from '../../store/locks';
import type { Manifest } from '../../store/manifest';
import * as references from '../../store/standby';
import type { Standby } from '../../store/standby';
import { newId, type Store } from '../../store/store';
import {
  createHolder,
  createTree,
  MAIN_ROOT,
  openHolder,
  openTree,
  removeTreeSet,
  syncTreeSets,
  type TreeSet,
} from '../../store/tree-set';
import {
  CopyLog,
  measureTree,
  slowestMethod,
  startCopy,
  type CloneResult,
} from '../../store/trees';
import { ResourceStack } from '../../util/resource-stack';
import { cleanUpLater } from '../clean-up';
import type { FillContext } from './fill-context';
import { recoverAhead } from './recover-ahead';

/** What a file may take on the disk beyond its size. */
const BLOCK_BYTES = 65_536;

export async function readyStandby(
  store: Store,
  target: Target,
  manifest: Manifest,
): Promise<Standby | undefined> {
  const standby = await references.readStandby(store, target.owner);
  if (standby?.snapshot !== manifest.id) return undefined;
  const stagingRoots = mountsOf(target, manifest).map(({ stagingRoot }) => stagingRoot);
  if (stagingRoots.join('\0') !== standby.mounts.map(({ depot }) => depot).join('\0'))
    return undefined;
  return (await references.treeInodes(store, standby)).join() === standby.inodes.join()
    ? standby
    : undefined;
}

/** The caller holds the owner's lock. */
export async function fillStandby(fill: FillContext): Promise<Standby> {
  const { context, store, target, manifest, speculative } = fill;
  const mounts = mountsOf(target, manifest);
  const treeSet = {
    id: newId(),
    mounts: mounts.map(({ stagingRoot }) => ({ depot: stagingRoot })),
  };
  using _inUse = await acquireLocks(store, [lockKey.treeSet(treeSet.id)]);
  await startFromRecycled(fill, treeSet, mounts);
  try {
    const recoveredBefore = await references.readRecovered(store, manifest.id);
    let copies = await copyTrees(fill, recoveredBefore ?? manifest, treeSet, mounts);
    const outcome =
      speculative && !recoveredBefore ? await recoverAhead(fill, treeSet, mounts) : 'unneeded';
    if (outcome === 'failed') copies = await copyTrees(fill, manifest, treeSet, mounts);
    await syncTreeSets(store, [treeSet]);
    const standby = {
      ...treeSet,
      snapshot: manifest.id,
      settled: recoveredBefore !== undefined || outcome === 'recovered',
      method: slowestMethod(copies.map(({ method }) => method)),
      bytes: copies.reduce((sum, { method, bytes }) => sum + (method === 'reflink' ? 0 : bytes), 0),
      inodes: await references.treeInodes(store, treeSet),
    };
    await references.promoteRecycled(store, target.owner, standby);
    return standby;
  } catch (error) {
    // Background work that was cancelled leaves its trees to be recycled by the next try.
    if (speculative && fill.job.signal?.aborted) throw error;
    await removeTreeSet(store, treeSet);
    await references.discardRecycled(store, target.owner);
    cleanUpLater(context);
    if (!isDiskFull(error)) throw error;
    throw await ranOutOfSpace(store, mounts[0]?.stagingRoot ?? MAIN_ROOT, manifest.bytes);
  }
}

/** Putting back what has changed in an old tree beats making a new one, even with reflinks. */
async function startFromRecycled(
  { context, store, target, job }: FillContext,
  treeSet: TreeSet,
  mounts: DataMount[],
): Promise<void> {
  await references.demoteStandby(store, target.owner);
  const recycled = await references.readRecycled(store, target.owner);
  using _kept = recycled && (await acquireLocks(store, [lockKey.treeSet(recycled.id)], job));
  await references.discardRecycled(store, target.owner);
  await references.referenceAsRecycled(store, target.owner, treeSet);
  if (!recycled) return;
  // A recovery container that outlived its helper would go on writing to these trees.
  for (const { container, id } of await listThrowaways(context.docker)) {
    if (id === recycled.id) await removeInternal(context.docker, container);
  }
  for (const [index, { stagingRoot }] of mounts.entries()) {
    if (recycled.mounts[index]?.depot !== stagingRoot) continue;
    using from = await ifPresent(openHolder(store, recycled, index));
    if (!from) continue;
    using to = await createHolder(store, stagingRoot, treeSet.id);
    await ifPresent(from.rename(String(index), to, String(index)));
  }
}

async function copyTrees(
  fill: FillContext,
  from: TreeSet,
  to: TreeSet,
  mounts: DataMount[],
): Promise<CloneResult[]> {
  const { context, store, target, manifest, job, speculative } = fill;
  const size = async (tree: Directory): Promise<number> =>
    (await measureTree(tree, { signal: job.signal })).allocatedBytes;
  const reserveFor = async (where: Directory): Promise<number> =>
    speculative ? generousReserve((await where.space()).totalBytes) : RESERVE_BYTES;
  const atMost = manifest.bytes + manifest.files * BLOCK_BYTES;
  using resources = new ResourceStack();
  const copies = [];
  for (const [index, { reflinks, destination }] of mounts.entries()) {
    const source = resources.add(await ifPresent(openTree(store, from, index)));
    if (!source) throw missingTree(manifest, index);
    const where = resources.add(await createTree(store, to, index));
    const reserveBytes = await reserveFor(where);
    // Measuring takes as long as putting a few files back, and decides nothing on a roomy disk.
    const isRoomy = (await where.space()).freeBytes > reserveBytes + atMost;
    const bytes = reflinks || isRoomy ? 0 : (await size(source)) - (await size(where));
    const method = reflinks ? 'reflink' : 'copy_file_range';
    const key = `${index} ${target.owner}`;
    const saved = reflinks ? undefined : await openLiveLog(store, target.owner, destination, where);
    const log = saved?.log ?? context.copyLogs.get(key) ?? context.copyLogs.set(key, new CopyLog());
    const sourceMayChange = manifest.kind === 'undo';
    const copy = startCopy(source, where, { method, reserveBytes, log, sourceMayChange });
    copies.push({ where, bytes, copy, saved });
  }
  for (const { where, bytes } of await sumNeeds(copies)) {
    const needed = bytes + (await reserveFor(where));
    await giveUpKeptTrees(fill, where, needed);
    const { freeBytes } = await where.space();
    if (!speculative) await requireRoom(fill, where, bytes);
    else if (freeBytes < needed) throw noSpace(where.path, needed, freeBytes);
  }
  const results: CloneResult[] = [];
  for (const { copy, saved } of copies)
    results.push(await copy.finish(job).finally(() => saved?.save()));
  return results;
}
