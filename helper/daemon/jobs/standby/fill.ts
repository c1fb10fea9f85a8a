// Makes the copy of a snapshot that a restore exchanges with the live data.
import { listThrowaways, removeThrowaway } from '../../docker/throwaway';
import { RewindError } from '../../../protocol';
import {
  createTree,
  openDepot,
  openHolder,
  openTree,
  removeBundle,
  syncBundles,
  type Bundle,
} from '../../store/tree-set';
import { ifPresent, Scope, type Directory } from '../../store/directory';
import { acquireLocks, lockKey } from '../../store/locks';
import type { Manifest } from '../../store/manifest';
import * as claims from '../../store/standby';
import type { Standby } from '../../store/standby';
import { newId, type Store } from '../../store/store';
import { measureTree, startCopy, type CloneResult, type JobOptions } from '../../store/trees';
import type { Context } from '../../context/context';
import { tidyLater } from '../start-up';
import { plainest } from '../../catalog/describe';
import type { Operation } from '../../context/operation';
import type { DataMount } from '../../discovery/data-mounts';
import type { Member } from '../../discovery/plan';
import type { Choice } from '../../operations/restore/choose';
import { mountsOf } from '../../discovery/compatibility';
import { isDiskFull, noSpace, requireRoom, RESERVE_BYTES, sumNeeds } from '../../catalog/space';
import { settle } from './recover-ahead';

export interface Filling {
  context: Context;
  store: Store;
  member: Member;
  manifest: Manifest;
  job: JobOptions;
  /** Nobody asked for this yet: it leaves much more free, and does crash recovery ahead. */
  speculative: boolean;
}

/** For a restore that is waiting. The caller holds the owner's lock. */
export async function ensureStandby(
  context: Context,
  store: Store,
  { member, manifest }: Choice,
  operation: Operation,
): Promise<{ standby: Standby; wasReady: boolean }> {
  const ready = await readyStandby(store, member, manifest);
  if (ready) return { standby: ready, wasReady: true };
  operation.enter('copying');
  const job = operation.job(manifest.bytes);
  return {
    standby: await fillStandby({ context, store, member, manifest, job, speculative: false }),
    wasReady: false,
  };
}

export async function readyStandby(
  store: Store,
  member: Member,
  manifest: Manifest,
): Promise<Standby | undefined> {
  const standby = await claims.readStandby(store, member.owner);
  if (standby?.snapshot !== manifest.id) return undefined;
  const stages = mountsOf(member, manifest).map(({ stage }) => stage);
  if (stages.join('\0') !== standby.mounts.map(({ depot }) => depot).join('\0')) return undefined;
  return (await claims.treeInodes(store, standby)).join() === standby.inodes.join()
    ? standby
    : undefined;
}

export async function fillStandby(filling: Filling): Promise<Standby> {
  const { context, store, member, manifest, speculative } = filling;
  const mounts = mountsOf(member, manifest);
  const bundle = { id: newId(), mounts: mounts.map(({ stage }) => ({ depot: stage })) };
  using _inUse = await acquireLocks(store, [lockKey.bundle(bundle.id)]);
  await claimWithLeftovers(filling, bundle, mounts);
  try {
    const settledBefore = await claims.readSettled(store, manifest.id);
    let copies = await copyTrees(filling, settledBefore ?? manifest, bundle, mounts);
    const outcome =
      speculative && !settledBefore ? await settle(filling, bundle, mounts) : 'unneeded';
    if (outcome === 'failed') copies = await copyTrees(filling, manifest, bundle, mounts);
    await syncBundles(store, [bundle]);
    const standby = {
      ...bundle,
      snapshot: manifest.id,
      settled: settledBefore !== undefined || outcome === 'settled',
      method: plainest(copies.map(({ method }) => method)),
      bytes: copies.reduce((sum, { method, bytes }) => sum + (method === 'reflink' ? 0 : bytes), 0),
      inodes: await claims.treeInodes(store, bundle),
    };
    await claims.promoteSpare(store, member.owner, standby);
    return standby;
  } catch (error) {
    // Background work that merely gave way leaves its trees for the next try.
    if (speculative && filling.job.signal?.aborted) throw error;
    await removeBundle(store, bundle);
    await claims.discardSpare(store, member.owner);
    tidyLater(context);
    if (!isDiskFull(error)) throw error;
    using depot = await openDepot(store, mounts[0]?.stage ?? '.');
    throw noSpace(depot.path, manifest.bytes + RESERVE_BYTES, (await depot.space()).freeBytes);
  }
}

/** Without reflinks, rewriting an old tree's changed blocks beats copying all of them. */
async function claimWithLeftovers(
  { context, store, member, job }: Filling,
  bundle: Bundle,
  mounts: DataMount[],
): Promise<void> {
  await claims.demoteStandby(store, member.owner);
  const spare = await claims.readSpare(store, member.owner);
  using _kept = spare && (await acquireLocks(store, [lockKey.bundle(spare.id)], job));
  await claims.discardSpare(store, member.owner);
  await claims.claimSpare(store, member.owner, bundle);
  if (!spare || mounts.every(({ reflinks }) => reflinks)) return;
  // One that outlived its helper would go on writing there.
  for (const { container, id } of await listThrowaways(context.docker)) {
    if (id === spare.id) await removeThrowaway(context.docker, container);
  }
  for (const [index, { stage, reflinks }] of mounts.entries()) {
    if (reflinks || spare.mounts[index]?.depot !== stage) continue;
    using from = await ifPresent(openHolder(store, spare, index));
    if (!from) continue;
    using depot = await openDepot(store, stage);
    using to = await depot.ensureChild(bundle.id);
    await ifPresent(from.rename(String(index), to, String(index)));
  }
}

async function copyTrees(
  filling: Filling,
  from: Bundle,
  to: Bundle,
  mounts: DataMount[],
): Promise<CloneResult[]> {
  const { context, store, manifest, job, speculative } = filling;
  const size = async (tree: Directory): Promise<number> =>
    (await measureTree(tree, { signal: job.signal })).allocatedBytes;
  const reserveFor = async (where: Directory): Promise<number> =>
    speculative ? generousReserve((await where.space()).totalBytes) : RESERVE_BYTES;
  using scope = new Scope();
  const copies = [];
  for (const [index, { reflinks }] of mounts.entries()) {
    const source = scope.add(await ifPresent(openTree(store, from, index)));
    if (!source) throw missingTree(manifest, index);
    const where = scope.add(await createTree(store, to, index));
    const bytes = reflinks ? 0 : (await size(source)) - (await size(where));
    const method = reflinks ? 'reflink' : 'copy_file_range';
    const copy = startCopy(source, where, { method, reserveBytes: await reserveFor(where) });
    copies.push({ where, bytes, copy });
  }
  for (const { where, bytes } of await sumNeeds(copies)) {
    const needed = bytes + (await reserveFor(where));
    const { freeBytes } = await where.space();
    if (!speculative) await requireRoom(context, store, where, bytes);
    else if (freeBytes < needed) throw noSpace(where.path, needed, freeBytes);
  }
  const results: CloneResult[] = [];
  for (const { copy } of copies) results.push(await copy.finish(job));
  return results;
}

/** A tenth of the disk, but between 256 MB and 10 GB. */
export const generousReserve = (totalBytes: number): number =>
  Math.round(Math.min(Math.max(totalBytes / 10, 256e6), 10e9));

export function missingTree({ name, mounts }: Manifest, index: number): RewindError {
  const { destination = '', depot = '.' } = mounts[index] ?? {};
  return new RewindError(
    'damagedSnapshot',
    `The files of "${name}" for ${destination} are missing from ${depot === '.' ? 'the store' : depot}.`,
    'If that folder was moved or its disk is not mounted, put it back. Otherwise delete the snapshot.',
  );
}
