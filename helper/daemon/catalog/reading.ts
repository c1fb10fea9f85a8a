// Long reads of a snapshot. They lock its tree set, not its owner, so no restore waits for them.
import { RewindError } from '../../protocol';
import type { OperationScope, Scope } from '../context/scope';
import { ifPresent, type Directory } from '../store/directory';
import { acquireLocks, lockKey } from '../store/locks';
import { manifestFile, type Manifest } from '../store/manifest';
import { MAIN_ROOT, openTree } from '../store/tree-set';
import { first } from '../util/first';
import { ResourceStack } from '../util/resource-stack';
import { chooseSnapshots, noSuchSnapshot } from './lookup';
import { readOwned, type OwnerScope } from './ownership';
import { emptyTrashLater } from './trash';

/** Keeps a snapshot's files on disk until disposed of. Gives undefined if it has been deleted. */
export async function holdForReading(
  { context, store }: Scope,
  manifest: Manifest,
  signal: AbortSignal | undefined,
  onWait?: () => void,
): Promise<Disposable | undefined> {
  const key = lockKey.treeSet(manifest.id);
  const lock = await acquireLocks(store, [key], { shared: true, signal, onWait });
  using held = new ResourceStack();
  // The trash skips a snapshot that is deleted during the read, so it is emptied again afterwards.
  held.add({ [Symbol.dispose]: () => emptyTrashLater(context) });
  held.add(lock);
  return (await ifPresent(store.manifests.stat(manifestFile(manifest)))) && held.moveInto({});
}

export interface OpenSnapshot {
  manifest: Manifest;
  /** One tree for each of the manifest's mounts. */
  trees: Directory[];
}

/** The snapshot's trees stay open, and on disk, until `resources` is disposed of. */
export async function openSnapshot(
  scope: OperationScope,
  resources: ResourceStack,
  { container, scopes, name }: { container: string; scopes: OwnerScope[]; name: string },
): Promise<OpenSnapshot> {
  const { store, operation } = scope;
  const catalog = await readOwned(store, scopes, name);
  const manifest = first(chooseSnapshots(catalog, { container }, name));
  const onWait = (): void => operation.enter('waiting');
  const held = await holdForReading(scope, manifest, operation.signal, onWait);
  if (!resources.add(held)) throw noSuchSnapshot(container, name, []);
  const trees: Directory[] = [];
  for (const index of manifest.mounts.keys()) {
    const tree = resources.add(await ifPresent(openTree(store, manifest, index)));
    if (!tree) throw missingTree(manifest, index);
    trees.push(tree);
  }
  return { manifest, trees };
}

export function missingTree({ name, mounts }: Manifest, index: number): RewindError {
  const { destination = '', depot: snapshotRoot = MAIN_ROOT } = mounts[index] ?? {};
  return new RewindError(
    'damagedSnapshot',
    `The files of "${name}" for ${destination} are missing from ${snapshotRoot === MAIN_ROOT ? 'the store' : snapshotRoot}.`,
    'If that folder was moved or its disk is not mounted, put it back. Otherwise delete the snapshot.',
  );
}
