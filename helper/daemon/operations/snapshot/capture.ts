// The copies that make up one snapshot.
import { RewindError } from '../../../protocol';
import { RESERVE_BYTES, type Need } from '../../catalog/space';
import type { Operation } from '../../context/operation';
import type { DataMount } from '../../discovery/data-mounts';
import { CopyGroup } from '../../servers/copy-group';
import { Directory, ifPresent } from '../../store/directory';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import { createTree, openTree } from '../../store/tree-set';
import {
  measureTree,
  slowestMethod,
  startCopy,
  type CloneResult,
  type Copy,
} from '../../store/trees';
import { mapSettled } from '../../util/map-settled';
import type { ResourceStack } from '../../util/resource-stack';
import type { Draft } from './drafts';

export type ReflinkChoice = 'auto' | 'always' | 'never';

export interface Capture {
  manifest: Manifest;
  source: Directory;
  copy: Copy;
  reflinks: boolean;
  /** The source's size on disk. Zero where files are reflinked, since it is then not measured. */
  bytes: number;
  /** The least free space that it needs. */
  need: Need;
}

export function requireReflinks(mounts: DataMount[]): void {
  const without = mounts.find(({ reflinks }) => !reflinks);
  if (!without) return;
  throw new RewindError(
    'noReflink',
    `${without.hostPath} cannot be reflinked: it is on ${without.filesystem.type}${without.snapshotRoot === without.stagingRoot ? '' : ', apart from the store'}.`,
    'Use --reflink auto to copy it. "db-rewind doctor" says how to get reflinks.',
  );
}

export async function startCaptures(
  store: Store,
  resources: ResourceStack,
  { target, manifest, earlier }: Draft,
  reflink: ReflinkChoice,
): Promise<Capture[]> {
  const captures: Capture[] = [];
  for (const [index, mount] of target.mounts.entries()) {
    const reflinks = mount.reflinks && reflink !== 'never';
    const source = resources.add(await Directory.open(mount.hostPath));
    const tree = resources.add(await createTree(store, manifest, index));
    const base =
      reflinks || reflink === 'never'
        ? undefined
        : resources.add(await openBase(store, mount, earlier));
    const bytes = reflinks ? 0 : (await measureTree(source)).allocatedBytes;
    const shareable = base ? (await measureTree(base)).allocatedBytes : 0;
    const copy = startCopy(source, tree, {
      method: reflinks ? 'reflink' : reflink === 'never' ? 'read_write' : 'copy_file_range',
      reflinkOnly: reflink === 'always',
      reserveBytes: RESERVE_BYTES,
      base,
    });
    captures.push({
      manifest,
      source,
      copy,
      reflinks,
      bytes,
      need: { where: tree, bytes: bytes - shareable },
    });
  }
  return captures;
}

/** The newest snapshot of this mount, whose unchanged files the new one can share. */
async function openBase(
  store: Store,
  { destination, snapshotRoot }: DataMount,
  earlier: CatalogEntry[],
): Promise<Directory | undefined> {
  for (const { manifest } of earlier) {
    const index = manifest.mounts.findIndex(
      (each) => each.destination === destination && each.depot === snapshotRoot,
    );
    if (manifest.kind !== 'undo' && index >= 0) return ifPresent(openTree(store, manifest, index));
  }
  return undefined;
}

/**
 * Copies while the databases run and flush, then holds them still and copies what has changed since.
 */
export async function capture(
  operation: Operation,
  group: CopyGroup,
  captures: Capture[],
): Promise<void> {
  const prepare = async (which: Capture[]): Promise<void> => {
    for (const { copy, bytes } of which) {
      operation.enter('copying');
      await copy.prepare(operation.job(bytes));
    }
  };
  const hasWriters = group.members.length > 0;
  if (hasWriters) {
    await mapSettled(
      [() => group.flush(), () => prepare(captures).then(() => operation.enter('flushing'))],
      (step) => step(),
    );
    const copied = captures.filter(({ reflinks }) => !reflinks);
    // Docker syncs its own files to pause and unpause, and would wait behind all that was copied.
    for (const { copy } of copied) await copy.sync();
    // The flush has changed files, and without reflinks those are slow to redo.
    await prepare(copied);
  }
  const results = new Map<Manifest, CloneResult[]>();
  await group.copy(
    captures.map(({ source }) => source),
    async () => {
      if (!hasWriters) operation.enter('copying');
      results.clear();
      for (const { copy, manifest, bytes } of captures) {
        const result = await copy.finish(operation.job(bytes));
        results.set(manifest, [...(results.get(manifest) ?? []), result]);
      }
    },
  );
  for (const [manifest, trees] of results) {
    manifest.bytes = trees.reduce((sum, { bytes }) => sum + bytes, 0);
    manifest.files = trees.reduce((sum, { entries }) => sum + entries, 0);
    manifest.method = slowestMethod(trees.map(({ method }) => method));
  }
}
