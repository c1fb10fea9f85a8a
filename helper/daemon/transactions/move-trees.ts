// Brings the trees of bind-mounted data to where they belong: out of the `.rewind` folders that
// releases before 0.4 made beside the data, and back to their manifests after a folder was renamed.
//
// It needs no journal. A manifest first names both places, then the trees are renamed, and then it
// names the new place alone. So it opens at every moment, and the next helper carries on.
import { dirname, join } from 'node:path';
import { emptyTrashNow } from '../catalog/trash';
import type { Scope } from '../context/scope';
import { readCatalog } from '../store/catalog';
import { Directory, ifPresent } from '../store/directory';
import { visibilityOf } from '../store/host-visibility';
import { lockKey, tryLocks } from '../store/locks';
import type { Manifest } from '../store/manifest';
import { chooseSideRoot } from '../store/side-root';
import { discardStandby } from '../store/standby';
import type { Store } from '../store/store';
import { discard, recoveredFile, redirectTrash } from '../store/trash';
import {
  createHolder,
  holdsTree,
  MAIN_ROOT,
  openTreesFolder,
  removeRootIfEmpty,
  snapshotRootsOf,
  syncTreeSets,
} from '../store/tree-set';
import { isWithin } from '../util/paths';
import { rewriteManifests } from './catalog-updates';

/** Takes an owner's lock, or gives undefined to leave that owner for another time. */
export type LockOwner = (key: string) => Promise<Disposable | undefined>;

/** The ids of the tree sets in each side root that was looked into. */
type TreesByRoot = Map<string, string[]>;

/** By side root and project folder, which most manifests share: where their trees belong. */
type Destinations = Map<string, string>;

interface Move {
  index: number;
  from: string;
  to: string;
}

/** `roots` are places where trees may lie unknown to their manifests. False if any work is left. */
export async function moveMisplacedTrees(
  scope: Scope,
  roots: string[],
  lockOwner: LockOwner,
): Promise<boolean> {
  const { context, store } = scope;
  const sightings = await listTreesByRoot(store, roots);
  const destinations: Destinations = new Map();
  let [isDone, hasDiscarded] = [true, false];
  for (const { manifest, problem } of await readCatalog(store)) {
    try {
      if (problem || (await movesOf(store, manifest, sightings, destinations)).length === 0)
        continue;
      using owned = await lockOwner(lockKey.owner(manifest.owner));
      using unread = tryLocks(store, [lockKey.treeSet(manifest.id)]);
      if (owned && unread) await moveTreeSet(scope, manifest, sightings);
      else isDone = false;
      hasDiscarded = true;
    } catch (error) {
      context.log(`The trees of ${manifest.id} stay where they are`, error);
      isDone = false;
    }
  }
  for (const [root, ids] of sightings)
    if (await redirectTrash(store, root, ids)) hasDiscarded = true;
  // A request is waiting, so any other trash is left to the background.
  if (hasDiscarded) await emptyTrashNow(scope);
  for (const [root, ids] of sightings) if (ids.length === 0) await removeRootIfEmpty(root);
  return isDone;
}

/** A folder that is not root's alone is not Rewind's, and is passed over. */
async function listTreesByRoot(store: Store, roots: string[]): Promise<TreesByRoot> {
  const sightings: TreesByRoot = new Map();
  for (const root of new Set(roots)) {
    try {
      if ((await visibilityOf(dirname(root))) !== 'visible') continue;
      using _there = await Directory.open(root);
      using trees = await ifPresent(openTreesFolder(store, root));
      sightings.set(root, (await trees?.list()) ?? []);
    } catch {
      continue;
    }
  }
  return sightings;
}

async function movesOf(
  store: Store,
  manifest: Manifest,
  sightings: TreesByRoot,
  destinations: Destinations = new Map(),
): Promise<Move[]> {
  const { id, mounts, folder } = manifest;
  const seenIn = [...sightings].filter(([, ids]) => ids.includes(id)).map(([root]) => root);
  const moves: Move[] = [];
  for (const [index, { depot, movingFrom, hostPath }] of mounts.entries()) {
    if (depot === MAIN_ROOT) continue;
    for (const from of [movingFrom ?? [], depot, seenIn].flat()) {
      if (!(await holdsTree(store, from, id, index))) continue;
      const to =
        hostPath === undefined && (await isInVolume(from))
          ? from
          : await betterRoot(from, folder, destinations);
      if (from !== depot || to !== depot || movingFrom) moves.push({ index, from, to });
      break;
    }
  }
  return moves;
}

/** Beside a volume's own directory, a tree waits to be copied to the store. */
async function isInVolume(root: string): Promise<boolean> {
  using data = await ifPresent(Directory.open(join(dirname(root), '_data')));
  return data !== undefined;
}

/** Trees only ever move to a side root higher up, because helpers differ in how high they can see. */
async function betterRoot(
  root: string,
  projectFolder: string | undefined,
  destinations: Destinations,
): Promise<string> {
  const parent = dirname(root);
  const key = JSON.stringify([root, projectFolder]);
  const path = destinations.get(key) ?? (await chooseSideRoot(parent, projectFolder)).path;
  destinations.set(key, path);
  return isWithin(parent, dirname(path)) ? path : root;
}

/** The caller holds the locks of its owner and its trees. */
async function moveTreeSet(
  scope: Scope,
  { id, owner }: Manifest,
  sightings: TreesByRoot,
): Promise<void> {
  const { store } = scope;
  const { manifest } =
    (await readCatalog(store, [owner])).find((each) => each.manifest.id === id) ?? {};
  if (!manifest) return;
  const moves = await movesOf(store, manifest, sightings);
  const record = (isMoving: boolean): Promise<void> => {
    const mounts = manifest.mounts.map((mount, index) => {
      const { from, to } = moves.find((each) => each.index === index) ?? {};
      if (to === undefined) return mount;
      const movingFrom = from === to ? mount.movingFrom : from;
      return { ...mount, depot: to, movingFrom: isMoving ? movingFrom : undefined };
    });
    return rewriteManifests(scope, [{ ...manifest, mounts }]);
  };
  // These copies only save time, and are made again in the new place.
  await discardStandby(store, owner);
  await discard(store, store.standby, recoveredFile(id));
  await record(true);
  for (const move of moves) if (move.from !== move.to) await moveTree(store, id, move);
  for (const root of new Set([...snapshotRootsOf([manifest]), ...moves.map(({ from }) => from)])) {
    if (root === MAIN_ROOT) continue;
    using trees = await ifPresent(openTreesFolder(store, root));
    await trees?.removeIfEmpty(id);
    await removeRootIfEmpty(root);
  }
  await record(false);
}

async function moveTree(store: Store, id: string, { index, from, to }: Move): Promise<void> {
  using trees = await openTreesFolder(store, from);
  using source = await trees.child(id);
  using target = await createHolder(store, to, id);
  await syncTreeSets(store, [{ id, mounts: [{ depot: to }] }]);
  // The tree moves last, because its place shows whether the move is done.
  const beside = (await source.list()).filter((name) => name.startsWith(`${index}.`));
  for (const name of [...beside, String(index)]) await source.rename(name, target, name);
  await Promise.all([source.sync(), target.sync()]);
}
