import type { Container } from '../docker/containers';
import { ifPresent } from '../store/directory';
import type { Manifest } from '../store/manifest';
import type { Store } from '../store/store';
import { openTree, type TreeSet } from '../store/tree-set';
import { MountedFiles } from './mounted-files';

/** A snapshot's files, or those of a copy of it, at the paths where a container would see them. */
export async function savedFiles(
  store: Store,
  { mounts }: Container,
  manifest: Manifest,
  copy: TreeSet = manifest,
): Promise<MountedFiles> {
  const places = new Map<string, string | undefined>();
  for (const [index, { destination }] of manifest.mounts.entries()) {
    using tree = await ifPresent(openTree(store, copy, index));
    places.set(destination, tree?.path);
  }
  return new MountedFiles(
    mounts.map((mount) => ({ ...mount, hostPath: places.get(mount.destination) })),
  );
}
