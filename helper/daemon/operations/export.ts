import { RewindError, type ArchiveResult, type Params } from '../../protocol';
import type { Bytes } from '../../protocol/bytes';
import { describeAll } from '../catalog/describe';
import { findNamed, noSuchSnapshot, requireUsable, withName } from '../catalog/lookup';
import { readOwned, type OwnerScope } from '../catalog/ownership';
import { openSnapshot, type OpenSnapshot } from '../catalog/reading';
import type { OperationScope } from '../context/scope';
import { placeInProject } from '../discovery/owner';
import { resolveOwners } from '../discovery/resolve';
import {
  ARCHIVE_FORMAT,
  partsOf,
  PROJECT_FORMAT,
  type Description,
  type Part,
} from '../store/archive/format';
import type { Manifest } from '../store/manifest';
import { Store } from '../store/store';
import { measureTree } from '../store/trees';
import { first } from '../util/first';
import { mapSettled } from '../util/map-settled';
import { ResourceStack } from '../util/resource-stack';

export async function exportSnapshot(
  scope: OperationScope,
  params: Params<'export'>,
  /** Resolves to the number of bytes, once the client has fetched them all. */
  send: (archive: Bytes) => Promise<number>,
): Promise<ArchiveResult> {
  const { store, operation } = scope;
  const { packArchive } = await import('../store/archive/pack');
  const { signal } = operation;
  using resources = new ResourceStack();
  const scopes = await resolveOwners(scope, params);
  const { container = '', project, name } = params;
  const parts = project === undefined ? undefined : await chooseParts(store, scopes, project, name);
  const wanted = parts?.map(({ owner, id }) => ({ container: owner, name: id }));
  const opened: OpenSnapshot[] = [];
  for (const each of wanted ?? [{ container, name }])
    opened.push(await openSnapshot(scope, resources, { ...each, scopes }));
  const manifests = opened.map(({ manifest }) => manifest);
  const description = await describe(opened, project, signal);

  operation.enter('exporting');
  const total = partsOf(description)
    .flatMap(({ mounts }) => mounts)
    .reduce((sum, { allocatedBytes }) => sum + allocatedBytes, 0);
  let done = 0;
  const trees = opened.flatMap((each) => each.trees);
  const archive = packArchive(description, trees, {
    signal,
    onData: (bytes) => operation.advance((done += bytes), total),
    warn: (message) => operation.warn(message),
  });
  const archiveBytes = await send(archive);
  const snapshots = await describeAll(store, manifests);
  return { snapshot: first(snapshots), snapshots, archiveBytes, ...operation.timing() };
}

/** The parts that a restore would use: the group, and other services' snapshots of that name. */
async function chooseParts(
  store: Store,
  scopes: OwnerScope[],
  project: string,
  name: string,
): Promise<Manifest[]> {
  const catalog = await readOwned(store, scopes, name);
  const named = findNamed(catalog, name);
  if (!named) throw noSuchSnapshot(project, name, catalog);
  const { group, groupSize = 1, kind, name: shown } = requireUsable(named);
  const grouped = catalog.filter(
    (entry) => entry === named || (group !== undefined && entry.manifest.group === group),
  );
  const others = (kind === 'undo' ? [] : withName(catalog, shown)).filter(
    ({ ownerKey }) => !grouped.some((entry) => entry.ownerKey === ownerKey),
  );
  const parts = [...grouped, ...others].map(requireUsable);
  if (parts.length >= groupSize) return parts.sort((a, b) => a.owner.localeCompare(b.owner));
  throw new RewindError(
    'snapshotNotFound',
    `"${shown}" does not cover the whole project: a part of it has been deleted.`,
    'Export its services one by one, or take a new snapshot.',
  );
}

async function describe(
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
