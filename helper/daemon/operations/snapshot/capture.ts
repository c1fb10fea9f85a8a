// The copies that make up one snapshot.
import { RewindError } from '../../../protocol';
import { createTree, openDepot, openTree } from '../../store/tree-set';
import { Directory, ifPresent, type Scope } from '../../store/directory';
import type { Found, Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import { measureTree, startCopy, type Copy } from '../../store/trees';
import { plainest } from '../../catalog/describe';
import type { Operation } from '../../context/operation';
import type { DataMount } from '../../discovery/data-mounts';
import type { Plan } from '../../discovery/plan';
import { together } from '../../lifecycle/containers';
import { noSpace, RESERVE_BYTES, type Need } from '../../catalog/space';
import type { Draft } from './drafts';
import type { Stillness } from '../../lifecycle/quiesce';

export type ReflinkChoice = 'auto' | 'always' | 'never';

export interface Capture {
  manifest: Manifest;
  copy: Copy;
  reflinks: boolean;
  /** On disk. Zero where reflinks make it not worth the walk. */
  bytes: number;
  /** At least. */
  need: Need;
}

export function requireReflinks(mounts: DataMount[]): void {
  const without = mounts.find(({ reflinks }) => !reflinks);
  if (!without) return;
  throw new RewindError(
    'noReflink',
    `${without.hostPath} cannot be reflinked: it is on ${without.filesystem.type}${without.depot === without.stage ? '' : ', apart from the store'}.`,
    'Use --reflink auto to copy it. "db-rewind doctor" says how to get reflinks.',
  );
}

export async function startCaptures(
  store: Store,
  scope: Scope,
  { member, manifest, earlier }: Draft,
  reflink: ReflinkChoice,
): Promise<Capture[]> {
  const captures: Capture[] = [];
  for (const [index, mount] of member.mounts.entries()) {
    const reflinks = mount.reflinks && reflink !== 'never';
    const source = scope.add(await Directory.open(mount.hostPath));
    const target = scope.add(await createTree(store, manifest, index));
    const base =
      reflinks || reflink === 'never'
        ? undefined
        : scope.add(await openBase(store, mount, earlier));
    const bytes = reflinks ? 0 : (await measureTree(source)).allocatedBytes;
    const shareable = base ? (await measureTree(base)).allocatedBytes : 0;
    const copy = startCopy(source, target, {
      method: reflinks ? 'reflink' : reflink === 'never' ? 'read_write' : 'copy_file_range',
      reflinkOnly: reflink === 'always',
      reserveBytes: RESERVE_BYTES,
      base,
    });
    captures.push({
      manifest,
      copy,
      reflinks,
      bytes,
      need: { where: target, bytes: bytes - shareable },
    });
  }
  return captures;
}

/** The newest snapshot of this mount, whose unchanged files the new one can share. */
async function openBase(
  store: Store,
  { destination, depot }: DataMount,
  earlier: Found[],
): Promise<Directory | undefined> {
  for (const { manifest } of earlier) {
    const index = manifest.mounts.findIndex(
      (each) => each.destination === destination && each.depot === depot,
    );
    if (manifest.kind !== 'undo' && index >= 0) return ifPresent(openTree(store, manifest, index));
  }
  return undefined;
}

/** Copies while the databases run and flush, then makes them still and redoes what has changed. */
export async function capture(
  operation: Operation,
  still: Stillness,
  captures: Capture[],
): Promise<void> {
  const prepare = async (which: Capture[]): Promise<void> => {
    for (const { copy, bytes } of which) {
      operation.enter('copying');
      await copy.prepare(operation.job(bytes));
    }
  };
  if (still.isNeeded) {
    await together(
      [() => still.flush(), () => prepare(captures).then(() => operation.enter('flushing'))],
      (step) => step(),
    );
    const copied = captures.filter(({ reflinks }) => !reflinks);
    // Docker syncs its own files to pause and unpause, and would wait behind all that was copied.
    for (const { copy } of copied) await copy.sync();
    // The flush has changed files, and without reflinks those are slow to redo.
    await prepare(copied);
  }
  await still.during(async () => {
    if (!still.isNeeded) operation.enter('copying');
    for (const { copy, manifest, bytes } of captures) {
      const result = await copy.finish(operation.job(bytes));
      manifest.bytes += result.bytes;
      manifest.files += result.entries;
      manifest.method = plainest([manifest.method, result.method]);
    }
  });
}

export async function explainFullDisk(
  store: Store,
  { mounts }: Plan,
  captures: Capture[],
): Promise<RewindError> {
  using depot = await openDepot(store, mounts[0]?.depot ?? '.');
  const needed = captures.reduce((sum, { bytes }) => sum + bytes, RESERVE_BYTES);
  return noSpace(depot.path, needed, (await depot.space()).freeBytes);
}
