import { RewindError, type ArchiveResult, type Params } from '../../protocol';
import { outsideLink, leadsOutside } from '../store/archive/trust';
import { Archive, asRefusal } from '../store/archive/unpack';
import { createTree, MAIN_DEPOT, openTree, syncBundles } from '../store/tree-set';
import { readCatalog } from '../store/catalog';
import { Directory, Scope } from '../store/directory';
import { Transaction } from '../store/journal';
import { lockKey } from '../store/locks';
import { manifestFile, type Found, type Manifest } from '../store/manifest';
import { newId, type Store } from '../store/store';
import { measureTree, pathInContainer } from '../store/trees';
import type { Context } from '../context/context';
import { arrange, homeOf, versionIn } from './import/layout';
import { describeOne, newManifest, timeAfter } from '../catalog/describe';
import { checkName, nameTaken, usable, withName } from '../catalog/names';
import type { Operation } from '../context/operation';
import { makePlan, type Member } from '../discovery/plan';
import { emptyTrashLater } from '../catalog/reading';
import { checkCompatible } from '../discovery/compatibility';
import { lockOwners } from '../lifecycle/locked-plan';
import { guard } from '../lifecycle/recovery';
import { requireRoom, RESERVE_BYTES } from '../catalog/space';
import { Upload } from '../server/transfers';

interface Importing {
  context: Context;
  store: Store;
  operation: Operation;
  params: Params<'import'>;
  member: Member;
  archive: Archive;
}

/** Makes a snapshot of an archive. The live data is not touched. */
export async function importArchive(
  context: Context,
  params: Params<'import'>,
  operation: Operation,
): Promise<ArchiveResult> {
  if (params.name !== undefined) checkName(params.name);
  using store = await context.openStore();
  const [member] = (await makePlan(context, store, { container: params.container })).members;
  if (!member) throw new Error('A plan has no member');
  operation.enter('importing');
  using upload = new Upload(params.transfer, operation.signal, (bytes) =>
    operation.advance(bytes, params.archiveBytes ?? 0),
  );
  try {
    await using archive = await Archive.open(upload);
    const manifest = await publish({ context, store, operation, params, member, archive });
    const snapshot = await describeOne(store, manifest);
    return { snapshot, archiveBytes: upload.bytes, ...operation.timing() };
  } catch (error) {
    const refusal = asRefusal(error);
    if (!refusal) throw error;
    throw new RewindError('invalidArchive', `${params.fileName} ${refusal.message}.`, refusal.hint);
  }
}

/** The owner is locked only at the end, so that a slow client holds up no restore. */
async function publish(importing: Importing): Promise<Manifest> {
  const { context, store, operation, params, member } = importing;
  const manifest = await draft(importing);
  await checkCompatible(member, manifest);
  toReplace(await readCatalog(store, [member.owner]), manifest, params);

  const { id, mounts } = manifest;
  using locks = new Scope();
  using transaction = await Transaction.begin(store, { locks: [], bundles: [{ id, mounts }] });
  await guard(context, store, transaction, async () => {
    await unpack(importing, manifest);
    // The files have the last word on their version.
    manifest.engineVersion = (await versionIn(store, member, manifest)) ?? manifest.engineVersion;
    for (const warning of await checkCompatible(member, manifest)) operation.warn(warning);
    for (const index of mounts.keys()) {
      using tree = await openTree(store, manifest, index);
      const { bytes, entries } = await measureTree(tree, { signal: operation.signal });
      manifest.bytes += bytes;
      manifest.files += entries;
    }
    operation.enter('syncing');
    await syncBundles(store, [manifest]);

    locks.add(await lockOwners(context, store, operation, [member.owner]));
    const catalog = await readCatalog(store, [member.owner]);
    const replaced = toReplace(catalog, manifest, params);
    manifest.pinned = replaced.some(({ pinned }) => pinned);
    manifest.createdAt = timeAfter(catalog);
    const retire = replaced.map(manifestFile);
    await transaction.amend({ locks: [lockKey.owner(member.owner)], retire });
    await transaction.prepare(manifest);
    operation.commitPoint();
    await transaction.commit();
  });
  if (transaction.intent.retire.length > 0) emptyTrashLater(context);
  return manifest;
}

async function draft({ params, member, archive: { description } }: Importing): Promise<Manifest> {
  const places = description?.mounts ?? [await homeOf(member, params.mount)];
  const mounts = places.map(({ destination }) => ({
    destination,
    // One that the container lacks is refused by the check of compatibility.
    depot: member.mounts.find((each) => each.destination === destination)?.depot ?? MAIN_DEPOT,
  }));
  const stem = params.fileName.replace(/(?<=.)\.(tar\.gz|tgz|tar)$/i, '');
  const name = checkName(params.name ?? description?.name ?? stem);
  const { engineVersion, branch, image = '', imageId = '', mode = 'freeze' } = description ?? {};
  return newManifest(member, [], {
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
    ...(description && { engine: description.engine, dataPath: description.dataPath }),
  });
}

function toReplace(catalog: Found[], { name }: Manifest, { force }: Params<'import'>): Manifest[] {
  const namesakes = withName(catalog, name).map(usable);
  if (force || !namesakes[0]) return namesakes;
  throw nameTaken(namesakes[0], 'Give the import another name, or replace it with --force.');
}

async function unpack(importing: Importing, manifest: Manifest): Promise<void> {
  const { context, store, operation, params, member, archive } = importing;
  const roots = member.mounts.map(({ destination }) => destination);
  const home = member.mounts.find((each) => each.destination === manifest.mounts[0]?.destination);
  using scope = new Scope();
  const live = scope.add(await Directory.open(home?.hostPath ?? '/'));
  const { uid, gid } = await live.stat();
  const room = (tree: Directory, bytes: number): Promise<void> =>
    requireRoom(context, store, tree, bytes);

  const trees: Directory[] = [];
  const needed = new Map<string, number>();
  for (const [index, { depot }] of manifest.mounts.entries()) {
    const tree = scope.add(await createTree(store, manifest, index));
    trees.push(tree);
    const own = archive.description?.mounts[index]?.allocatedBytes;
    const bytes = (needed.get(depot) ?? 0) + (own ?? params.archiveBytes ?? 0);
    needed.set(depot, bytes);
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
      if (failure.syscall && !asRefusal(error)) failure.path = trees[0]?.path;
      throw error;
    });

  const inTree = archive.description
    ? (path: string): string => path
    : await arrange(store, member, manifest, live, unpacked.hasTop);
  for (const { index, path, link } of unpacked.climbing) {
    const place = pathInContainer(manifest.mounts[index]?.destination ?? '', inTree(path));
    if (leadsOutside(place, link, roots)) throw outsideLink({ path, link });
  }
}
