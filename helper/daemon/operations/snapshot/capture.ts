// The copies that make up one snapshot.
import { RewindError } from '../../../protocol';
import { RESERVE_BYTES, type Need } from '../../catalog/space';
import type { Operation } from '../../context/operation';
import type { DataMount } from '../../discovery/data-mounts';
import { CopyGroup } from '../../servers/copy-group';
import { openLiveLog, type LiveLog } from '../../store/copy-logs';
import { Directory } from '../../store/directory';
import type { Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import { createTree } from '../../store/tree-set';
import {
  measureTree,
  slowestMethod,
  startCopy,
  type CloneResult,
  type Copy,
} from '../../store/trees';
import { mapSettled } from '../../util/map-settled';
import type { ResourceStack } from '../../util/resource-stack';
import { openBases } from './bases';
import type { Draft } from './drafts';

/** So little is soon written out, and soon compared again while the databases are held still. */
const LITTLE_BYTES = 64 * 2 ** 20;
/** A database that keeps writing much is held still after this many further passes. */
const MOST_PASSES = 2;

export type ReflinkChoice = 'auto' | 'always' | 'never';

export interface Capture {
  manifest: Manifest;
  source: Directory;
  copy: Copy;
  /** What lets the next snapshot share files with this one unread. */
  live?: LiveLog;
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
  draft: Draft,
  reflink: ReflinkChoice,
): Promise<Capture[]> {
  const { target, manifest, fork } = draft;
  const captures: Capture[] = [];
  for (const [index, mount] of target.mounts.entries()) {
    const reflinks = mount.reflinks && reflink !== 'never';
    const shares = !reflinks && reflink !== 'never';
    const source = resources.add(await Directory.open(mount.hostPath));
    const tree = resources.add(await createTree(store, manifest, index));
    const sizeOf = async (top?: Directory): Promise<number> =>
      top && !reflinks ? (await measureTree(top)).allocatedBytes : 0;
    const bases = shares ? await openBases(store, resources, draft, mount) : [];
    const [bytes = 0, shareable = 0] = await mapSettled([source, bases[0]], sizeOf);
    const live =
      shares && !fork
        ? await openLiveLog(store, target.owner, mount.destination, source)
        : undefined;
    const copy = startCopy(source, tree, {
      method: reflinks ? 'reflink' : reflink === 'never' ? 'read_write' : 'copy_file_range',
      reflinkOnly: reflink === 'always',
      reserveBytes: RESERVE_BYTES,
      bases,
      sourceLog: shares ? (live?.log ?? fork?.logs[index]) : undefined,
    });
    const need = { where: tree, bytes: bytes - shareable };
    captures.push({ manifest, source, copy, live, reflinks, bytes, need });
  }
  return captures;
}

/**
 * Copies while the databases run and flush, then holds them still and copies what has changed since.
 */
export async function capture(
  operation: Operation,
  group: CopyGroup,
  captures: Capture[],
): Promise<void> {
  let written = 0;
  const prepare = async (which: Capture[]): Promise<void> => {
    written = 0;
    for (const { copy, bytes } of which) {
      operation.enter('copying');
      written += (await copy.prepare(operation.job(bytes))).bytesWritten;
    }
  };
  const hasWriters = group.members.length > 0;
  if (hasWriters) {
    await mapSettled(
      [() => group.flush(), () => prepare(captures).then(() => operation.enter('flushing'))],
      (step) => step(),
    );
    // The flush has changed files, and without reflinks those are slow to redo. A file that had only
    // just changed when it was copied has to be read once more.
    const copied = captures.filter(({ reflinks }) => !reflinks);
    for (let pass = 0; pass < MOST_PASSES && (pass === 0 || written > LITTLE_BYTES); pass++) {
      // Docker syncs its own files to pause and unpause, and would wait behind all that was copied.
      if (written > LITTLE_BYTES) for (const { copy } of copied) await copy.sync();
      await prepare(copied);
    }
  } else {
    // Only such a pass can tell the log which files to trust.
    await prepare(captures.filter(({ live }) => live));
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
  await mapSettled(captures, async ({ live }) => live?.save());
  for (const [manifest, trees] of results) {
    manifest.bytes = trees.reduce((sum, { bytes }) => sum + bytes, 0);
    manifest.files = trees.reduce((sum, { entries }) => sum + entries, 0);
    manifest.method = slowestMethod(trees.map(({ method }) => method));
  }
}
