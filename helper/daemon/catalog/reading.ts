// Long reads of a snapshot. They lock its tree set, not its owner, so no restore waits for them.
import { RewindError } from '../../protocol';
import type { OperationScope, Scope } from '../context/scope';
import { ifPresent, type Directory } from '../store/directory';
import { acquireLocks, lockKey } from '../store/locks';
import { manifestFile, type Manifest } from '../store/manifest';
import { Store } from '../store/store';
import { MAIN_ROOT, openTree, type TreeSet } from '../store/tree-set';
import { first } from '../util/first';
import { mapSettled } from '../util/map-settled';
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
  const { store } = scope;
  const catalog = await readOwned(store, scopes, name);
  const manifest = first(chooseSnapshots(catalog, { container }, name));
  await holdSnapshot(scope, resources, manifest);
  return { manifest, trees: await openTrees(store, resources, manifest) };
}

/** Keeps a snapshot's files on disk until `resources` is disposed of. Throws if it is deleted. */
export async function holdSnapshot(
  scope: OperationScope,
  resources: ResourceStack,
  manifest: Manifest,
): Promise<void> {
  const onWait = (): void => scope.operation.enter('waiting');
  if (!resources.add(await holdForReading(scope, manifest, scope.operation.signal, onWait)))
    throw noSuchSnapshot(manifest.container, manifest.name, []);
}

/** Opens the trees of a snapshot, or of a copy of it. */
export async function openTrees(
  store: Store,
  resources: ResourceStack,
  manifest: Manifest,
  copy: TreeSet = manifest,
): Promise<Directory[]> {
  return mapSettled([...copy.mounts.keys()], async (index) => {
    const tree = resources.add(await ifPresent(openTree(store, copy, index)));
    if (!tree) throw missingTree(manifest, index);
    return tree;
  });
}

export function missingTree({ name, mounts }: Manifest, index: number): RewindError {
  const { destination = '', depot: snapshotRoot = MAIN_ROOT } = mounts[index] ?? {};
  return new RewindError(
    'damagedSnapshot',
    `The files of "${name}" for ${destination} are missing from ${snapshotRoot === MAIN_ROOT ? 'the store' : snapshotRoot}.`,
    'If that folder was moved or its disk is not mounted, put it back. Otherwise delete the snapshot.',
  );
}
