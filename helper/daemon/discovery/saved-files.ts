import { join } from 'node:path';
import type { Container, Mount } from '../docker/containers';
import { isDataDirectory } from '../engines/recognise';
import { engineNamed } from '../engines/registry';
import { Directory, ifPresent } from '../store/directory';
import type { Manifest } from '../store/manifest';
import type { Store } from '../store/store';
import { openTree, type TreeSet } from '../store/tree-set';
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

/** The mounts of the snapshot that a restore or an import is about to put in place. */
export type SavedMounts = Pick<Manifest, 'id' | 'mounts' | 'leftOut'> &
  Partial<Pick<Manifest, 'engine' | 'dataPath'>>;

/** Before release 0.4, the tree of a subpath mount was a copy of all of its volume. */
export async function holdsWholeVolume(
  store: Store,
  held: SavedMounts,
  mount: Mount,
): Promise<boolean> {
  const { mounts, leftOut, engine, dataPath } = held;
  const index = mounts.findIndex(({ destination }) => destination === mount.destination);
  if (!mount.subpath || leftOut !== undefined || index < 0 || mounts[index]?.subpath) return false;
  using tree = await ifPresent(openTree(store, held, index));
  using part = tree && (await ifPresent(Directory.open(join(tree.path, mount.subpath))));
  if (!tree || !part || !engine || !dataPath) return part !== undefined;
  // A data directory may have a folder of that very name, as every MySQL has "mysql".
  const asItIs = new MountedFiles([{ ...mount, hostPath: tree.path }]);
  return !(await isDataDirectory(engineNamed(engine), asItIs, dataPath));
}
