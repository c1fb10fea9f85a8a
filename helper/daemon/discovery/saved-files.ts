import { join } from 'node:path';
import type { Container, Mount } from '../docker/containers';
import { ifPresent } from '../store/directory';
import type { Manifest } from '../store/manifest';
import type { Store } from '../store/store';
import { openTree, treeHasFolder, type TreeSet } from '../store/tree-set';
import { MountedFiles, type PlacedMount } from './mounted-files';

/** A snapshot's files, or those of a copy of it, at the paths where a container would see them. */
export async function savedFiles(
  store: Store,
  { mounts }: Container,
  manifest: Manifest,
  copy: TreeSet = manifest,
): Promise<MountedFiles> {
  const placed: PlacedMount[] = [];
  for (const mount of mounts) {
    const index = manifest.mounts.findIndex(({ destination }) => destination === mount.destination);
    using tree = index < 0 ? undefined : await ifPresent(openTree(store, copy, index));
    const inside = (await holdsWholeVolume(store, manifest, mount)) ? mount.subpath : undefined;
    placed.push({ ...mount, hostPath: tree && join(tree.path, inside ?? '') });
  }
  return new MountedFiles(placed);
}

/** Before release 0.4, the tree of a subpath mount was a copy of all of its volume. */
export async function holdsWholeVolume(
  store: Store,
  manifest: Pick<Manifest, 'id' | 'mounts'>,
  { destination, subpath }: Mount,
): Promise<boolean> {
  const index = manifest.mounts.findIndex((each) => each.destination === destination);
  if (subpath === undefined || index < 0 || manifest.mounts[index]?.subpath) return false;
  return treeHasFolder(store, manifest, index, subpath);
}
