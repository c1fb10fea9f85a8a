import { RewindError, type ArchiveResult, type Params } from '../../protocol';
import { describeOne } from '../catalog/describe';
import { usable, withName } from '../catalog/lookup';
import { checkName, nameTaken } from '../catalog/names';
import { readOwned } from '../catalog/ownership';
import { requireRoom, RESERVE_BYTES } from '../catalog/space';
import { emptyTrashLater } from '../catalog/trash';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { checkCompatible } from '../discovery/compatibility';
import { newManifest } from '../discovery/new-manifest';
import { holding, makePlan, type Target } from '../discovery/plan';
import { requireContainer } from '../discovery/resolve';
import { listContainers } from '../docker/containers';
import { lockOwners } from '../lifecycle/locked-plan';
import { withRollback } from '../lifecycle/recovery';
import { leadsOutside, outsideLink } from '../store/archive/trust';
import { Archive, asInvalidArchive } from '../store/archive/unpack';
import { Directory } from '../store/directory';
import { Transaction } from '../store/journal';
import { lockKey } from '../store/locks';
import { manifestFile, timeAfter, type CatalogEntry, type Manifest } from '../store/manifest';
import { newId, type Store } from '../store/store';
import { createTree, MAIN_ROOT, openTree, syncTreeSets } from '../store/tree-set';
import { measureTree, pathInContainer } from '../store/trees';
import type { Bytes } from '../util/bytes';
import { ResourceStack } from '../util/resource-stack';
import { ENGINE_KNOWLEDGE } from './import/dumps';
import { arrange, homeOf, versionIn } from './import/layout';

interface ImportContext {
  context: Context;
  store: Store;
  operation: Operation;
  params: Params<'import'>;
  target: Target;
  archive: Archive;
}

/** Makes a snapshot of an archive. The live data is not touched. */
export async function importArchive(
  context: Context,
  params: Params<'import'>,
  operation: Operation,
  /** The archive as the client sends it, and how many bytes have arrived so far. */
  upload: Bytes & { bytes: number },
): Promise<ArchiveResult> {
  if (params.name !== undefined) checkName(params.name);
  using store = await context.openStore();
  // Before any of the archive is fetched, since a client may have to name the container again.
  requireContainer(await listContainers(context.docker), params.container);
  operation.enter('importing');
  try {
    await using archive = await Archive.open(upload, ENGINE_KNOWLEDGE);
    const target = await targetFor(context, store, params, archive);
    const manifest = await publish({ context, store, operation, params, target, archive });
    const snapshot = await describeOne(store, manifest);
    return { snapshot, archiveBytes: upload.bytes, ...operation.timing() };
  } catch (error) {
    const invalid = asInvalidArchive(error);
    if (!invalid) throw error;
    throw new RewindError('invalidArchive', `${params.fileName} ${invalid.message}.`, invalid.hint);
  }
}

const leftOutOf = (description: Archive['description']): Manifest['leftOut'] =>
  description && !description.selective ? undefined : [];

/** An older archive opens whole, even if it holds volumes that a snapshot would leave out today. */
async function targetFor(
  context: Context,
  store: Store,
  { container, mount }: Params<'import'>,
  { description }: Archive,
): Promise<Target> {
  const places = description?.mounts ?? (mount === undefined ? [] : [{ destination: mount }]);
  const mounts = places.map(({ destination }) => ({ destination, depot: MAIN_ROOT }));
  const held = { id: newId(), mounts, leftOut: leftOutOf(description) };
  const [target] = (await makePlan(context, store, { container }, holding(held))).targets;
  if (!target) throw new Error('A plan has no target');
  return target;
}

/** The owner is locked only at the end, so that a slow client holds up no restore. */
async function publish(importContext: ImportContext): Promise<Manifest> {
  const { context, store, operation, params, target } = importContext;
  const manifest = await draft(importContext);
  await checkCompatible(store, target, manifest);
  toReplace(await readOwned(store, [target]), manifest, params);

  const { id, mounts } = manifest;
  using locks = new ResourceStack();
  using transaction = await Transaction.begin(store, { locks: [], bundles: [{ id, mounts }] });
  await withRollback(context, store, transaction, async () => {
    await unpack(importContext, manifest);
    // The files have the last word on their version.
    manifest.engineVersion = (await versionIn(store, target, manifest)) ?? manifest.engineVersion;
    for (const warning of await checkCompatible(store, target, manifest)) operation.warn(warning);
    for (const index of mounts.keys()) {
      using tree = await openTree(store, manifest, index);
      const { bytes, entries } = await measureTree(tree, { signal: operation.signal });
      manifest.bytes += bytes;
      manifest.files += entries;
    }
    operation.enter('syncing');
    await syncTreeSets(store, [manifest]);

    locks.add(await lockOwners(context, store, operation, [target.owner]));
    const catalog = await readOwned(store, [target]);
    const replaced = toReplace(catalog, manifest, params);
    manifest.pinned = replaced.some(({ pinned }) => pinned);
    manifest.createdAt = timeAfter(catalog);
    const retire = replaced.map(manifestFile);
    await transaction.amend({ locks: [lockKey.owner(target.owner)], retire });
    await transaction.prepare(manifest);
    operation.commitPoint();
    await transaction.commit();
  });
  if (transaction.intent.retire.length > 0) emptyTrashLater(context);
  return manifest;
}

async function draft({
  params,
  target,
  archive: { description },
}: ImportContext): Promise<Manifest> {
  const places = description?.mounts ?? [await homeOf(target, params.mount)];
  const mounts = places.map(({ destination, subpath }) => ({
    destination,
    subpath,
    // The fallback is never used: checkCompatible refuses a mount that the container lacks.
    depot:
      target.mounts.find((each) => each.destination === destination)?.snapshotRoot ?? MAIN_ROOT,
  }));
  const stem = params.fileName.replace(/(?<=.)\.(tar\.gz|tgz|tar)$/i, '');
  const name = checkName(params.name ?? description?.name ?? stem);
  const { engineVersion, branch, image = '', imageId = '', mode = 'freeze' } = description ?? {};
  return newManifest(target, [], {
    id: newId(),
    name,
    kind: 'manual',
    method: 'read_write',
    mounts,
    engineVersion,
    branch,
    image,
    imageId,
    mode,
    leftOut: leftOutOf(description),
    ...(description && { engine: description.engine, dataPath: description.dataPath }),
  });
}

function toReplace(
  catalog: CatalogEntry[],
  { name }: Manifest,
  { force }: Params<'import'>,
): Manifest[] {
  const namesakes = withName(catalog, name).map(usable);
  if (force || !namesakes[0]) return namesakes;
  throw nameTaken(namesakes[0], 'Give the import another name, or replace it with --force.');
}

async function unpack(importContext: ImportContext, manifest: Manifest): Promise<void> {
  const { context, store, operation, params, target, archive } = importContext;
  const roots = target.mounts.map(({ destination }) => destination);
  const home = target.mounts.find((each) => each.destination === manifest.mounts[0]?.destination);
  using resources = new ResourceStack();
  const live = resources.add(await Directory.open(home?.hostPath ?? '/'));
  const { uid, gid } = await live.stat();
  const room = (tree: Directory, bytes: number): Promise<void> =>
    requireRoom(context, store, tree, bytes);

  const trees: Directory[] = [];
  const needed = new Map<string, number>();
  for (const [index, { depot: snapshotRoot }] of manifest.mounts.entries()) {
    const tree = resources.add(await createTree(store, manifest, index));
    trees.push(tree);
    const own = archive.description?.mounts[index]?.allocatedBytes;
    const bytes = (needed.get(snapshotRoot) ?? 0) + (own ?? params.archiveBytes ?? 0);
    needed.set(snapshotRoot, bytes);
    await room(tree, bytes);
  }
  const unpacked = await archive
    .unpack(trees, {
      uid: Number(uid),
      gid: Number(gid),
      reserveBytes: RESERVE_BYTES,
      roots,
      trust: params.trust ?? false,
      signal: operation.signal,
      requireRoom: room,
      warn: (message) => operation.warn(message),
    })
    .catch((error: unknown) => {
      const failure = error as NodeJS.ErrnoException;
      if (failure.syscall && !asInvalidArchive(error)) failure.path = trees[0]?.path;
      throw error;
    });

  const inTree = archive.description
    ? (path: string): string => path
    : await arrange(store, target, manifest, live, unpacked.hasTop);
  for (const { index, path, link } of unpacked.upwardLinks) {
    const place = pathInContainer(manifest.mounts[index]?.destination ?? '', inTree(path));
    if (leadsOutside(place, link, roots)) throw outsideLink({ path, link });
  }
}
