// Long reads of a snapshot. They hold its bundle, not its owner, so that no restore waits for them.
import type { Target } from '../../protocol';
import { openTree } from '../store/tree-set';
import { readCatalog } from '../store/catalog';
import { ifPresent, type Directory, type Scope } from '../store/directory';
import { acquireLocks, lockKey } from '../store/locks';
import { manifestFile, type Found, type Manifest } from '../store/manifest';
import type { Store } from '../store/store';
import { emptyTrash } from '../store/trash';
import type { Context } from '../context/context';
import { findNamed, noSuchSnapshot, usable } from './names';
import type { Operation } from '../context/operation';
import { resolveOwners } from '../discovery/resolve';
import { missingTree } from '../jobs/standby/fill';

export function emptyTrashLater(context: Context): void {
  context.background.start('trash', async (job) => {
    using store = await context.openStore();
    await emptyTrash(store, job);
  });
}

/** Each owner's snapshot of that name. Without a name, all but undo points. Never none. */
export function chooseSnapshots(catalog: Found[], target: Target, name?: string): Manifest[] {
  const keys = [...new Set(catalog.map(({ ownerKey }) => ownerKey))];
  const ofOwner = (key: string): Found[] => catalog.filter(({ ownerKey }) => ownerKey === key);
  const chosen =
    name === undefined
      ? catalog.filter(({ manifest }) => manifest.kind !== 'undo')
      : keys.flatMap((key) => findNamed(ofOwner(key), name) ?? []);
  if (chosen.length > 0) return chosen.map(usable);
  throw noSuchSnapshot(target.container ?? target.project ?? '', name, catalog);
}

/** Undefined if it has been deleted meanwhile. */
export async function holdForReading(
  context: Context,
  store: Store,
  manifest: Manifest,
  signal: AbortSignal | undefined,
  onWait?: () => void,
): Promise<Disposable | undefined> {
  const key = lockKey.bundle(manifest.id);
  const lock = await acquireLocks(store, [key], { shared: true, signal, onWait });
  const held = {
    [Symbol.dispose](): void {
      lock[Symbol.dispose]();
      // The trash passes by what is being read.
      emptyTrashLater(context);
    },
  };
  let isPublished = false;
  try {
    isPublished = (await ifPresent(store.manifests.stat(manifestFile(manifest)))) !== undefined;
    return isPublished ? held : undefined;
  } finally {
    if (!isPublished) held[Symbol.dispose]();
  }
}

export interface OpenSnapshot {
  manifest: Manifest;
  /** One for each of its mounts. */
  trees: Directory[];
}

/** Its trees stay open, and on disk, until `scope` ends. */
export async function openSnapshot(
  context: Context,
  store: Store,
  scope: Scope,
  operation: Operation,
  { container, name }: { container: string; name: string },
): Promise<OpenSnapshot> {
  const catalog = await readCatalog(store, await resolveOwners(context, store, { container }));
  const [manifest] = chooseSnapshots(catalog, { container }, name);
  const onWait = (): void => operation.enter('waiting');
  const held =
    manifest && (await holdForReading(context, store, manifest, operation.signal, onWait));
  if (!manifest || !scope.add(held)) throw noSuchSnapshot(container, name, []);
  const trees: Directory[] = [];
  for (const index of manifest.mounts.keys()) {
    const tree = scope.add(await ifPresent(openTree(store, manifest, index)));
    if (!tree) throw missingTree(manifest, index);
    trees.push(tree);
  }
  return { manifest, trees };
}
