import type { OpenSnapshot } from '../../catalog/reading';
import { placeInProject } from '../../discovery/owner';
import {
  ARCHIVE_FORMAT,
  PROJECT_FORMAT,
  type Description,
  type Part,
} from '../../store/archive/format';
import { measureTree } from '../../store/trees';
import { first } from '../../util/first';
import { mapSettled } from '../../util/map-settled';

export async function describe(
  snapshots: OpenSnapshot[],
  project: string | undefined,
  signal?: AbortSignal,
): Promise<Description> {
  if (project === undefined)
    return { format: ARCHIVE_FORMAT, ...(await describePart(first(snapshots), signal)) };
  const { name, createdAt, group } = first(snapshots).manifest;
  const together =
    group !== undefined && snapshots.every(({ manifest }) => manifest.group === group);
  const services = await mapSettled(snapshots, async (each) => ({
    service: placeInProject(each.manifest),
    ...(await describePart(each, signal)),
  }));
  return { format: PROJECT_FORMAT, name, createdAt, project, together, services };
}

/** Copies only some fields, because the manifest also names folders on this machine. */
async function describePart(
  { manifest, trees }: OpenSnapshot,
  signal?: AbortSignal,
): Promise<Part> {
  const mounts: Part['mounts'] = [];
  for (const [index, tree] of trees.entries()) {
    const { allocatedBytes } = await measureTree(tree, { signal });
    const { destination = '', subpath } = manifest.mounts[index] ?? {};
    mounts.push({ destination, subpath, allocatedBytes });
  }
  const { name, container, branch, mode, imported } = manifest;
  const createdAt = imported?.takenAt ?? manifest.createdAt;
  const { engine, engineVersion, dataPath, image, imageId } = manifest;
  const selective = manifest.leftOut && true;
  const origin = { name, createdAt, container, branch };
  return { ...origin, engine, engineVersion, dataPath, image, imageId, mode, selective, mounts };
}
