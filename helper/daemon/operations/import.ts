import { RewindError, type ImportResult, type Params } from '../../protocol';
import type { Bytes } from '../../protocol/bytes';
import { describeAll } from '../catalog/describe';
import { requireReplaceable } from '../catalog/groups';
import { ofOwner, requireUsable, withName } from '../catalog/lookup';
import { checkName, nameTaken } from '../catalog/names';
import { readOwned } from '../catalog/ownership';
import { emptyTrashLater } from '../catalog/trash';
import type { OperationScope } from '../context/scope';
import { checkCompatible } from '../discovery/compatibility';
import { asInvalidArchive } from '../store/archive/invalid';
import { Archive } from '../store/archive/unpack';
import { lockKey } from '../store/locks';
import { manifestFile, timeAfter, type CatalogEntry, type Manifest } from '../store/manifest';
import { measureTreeSet, syncTreeSets } from '../store/tree-set';
import { lockOwners } from '../transactions/locks';
import { inTransaction } from '../transactions/recovery';
import { first } from '../util/first';
import { ResourceStack } from '../util/resource-stack';
import { requireStartable } from './import/check';
import { titleOf, type Draft, type ImportContext } from './import/context';
import { draftArchive, narrowToDatabase, requireTargets } from './import/drafts';
import { identify, type SingleFile } from './import/identify';
import { draftSingleFile, placeSingleFile } from './import/single-file';
import { unpack } from './import/unpack';

const MOST_LEFT_OUT = 1000;

/** Makes a snapshot of an archive. The live data is not changed. */
export async function importArchive(
  scope: OperationScope,
  params: Params<'import'>,
  /** The archive as the client sends it, and how many bytes have arrived so far. */
  upload: Bytes & { bytes: number },
): Promise<ImportResult> {
  const { context, store, operation } = scope;
  if (params.name !== undefined) checkName(params.name);
  // Before any of the archive is fetched, since a client may have to name the container again.
  await requireTargets(context, params);
  operation.enter('importing');
  const importing: ImportContext = { ...scope, params, leftOut: [] };
  try {
    const file = await identify(upload);
    await using _archive = file instanceof Archive ? file : undefined;
    const snapshots = await describeAll(store, await publish(importing, file));
    return {
      snapshot: first(snapshots),
      snapshots,
      archiveBytes: upload.bytes,
      foundIn: importing.foundIn,
      touched: operation.touched(),
      leftOut: importing.leftOut.slice(0, MOST_LEFT_OUT),
      ...operation.timing(),
    };
  } catch (error) {
    const invalid = asInvalidArchive(error);
    if (!invalid) throw error;
    const { message, hint, details } = invalid;
    throw new RewindError('invalidArchive', `${titleOf(params)} ${message}.`, hint, details);
  }
}

/** The owners are locked only at the end, so that a slow client holds up no restore. */
async function publish(importing: ImportContext, file: Archive | SingleFile): Promise<Manifest[]> {
  const { context, store, operation } = importing;
  const { drafts, fill } = await plan(importing, file);
  const manifests = drafts.map(({ manifest }) => manifest);
  const targets = drafts.map(({ target }) => target);
  for (const { target, manifest } of drafts) await checkCompatible(store, target, manifest);
  const before = await readOwned(store, targets);
  for (const manifest of manifests) await toReplace(importing, before, manifest);

  const bundles = manifests.map(({ id, mounts }) => ({ id, mounts }));
  using locks = new ResourceStack();
  const retire: string[] = [];
  await inTransaction(importing, { locks: [], bundles }, async ({ transaction }) => {
    await fill();
    for (const draft of drafts) {
      const size = await measureTreeSet(store, draft.manifest, { signal: operation.signal });
      Object.assign(draft.manifest, size);
      await requireStartable(importing, draft);
    }
    operation.enter('syncing');
    await syncTreeSets(store, manifests);

    const owners = targets.map(({ owner }) => owner);
    locks.add(await lockOwners(importing, owners));
    const catalog = await readOwned(store, targets);
    const createdAt = timeAfter(catalog);
    for (const manifest of manifests) {
      const replaced = await toReplace(importing, catalog, manifest);
      Object.assign(manifest, { createdAt, pinned: replaced.some(({ pinned }) => pinned) });
      retire.push(...replaced.map(manifestFile));
    }
    await transaction.amend({ locks: owners.map(lockKey.owner), retire });
    for (const manifest of manifests) await transaction.prepare(manifest);
    operation.commitPoint();
    await transaction.commit();
  });
  if (retire.length > 0) emptyTrashLater(context);
  return manifests;
}

async function plan(
  importing: ImportContext,
  file: Archive | SingleFile,
): Promise<{ drafts: Draft[]; fill: () => Promise<void> }> {
  await narrowToDatabase(importing, file instanceof Archive ? file.description : undefined);
  if (file instanceof Archive) {
    const drafts = await draftArchive(importing, file.description);
    return { drafts, fill: () => unpack(importing, file, drafts) };
  }
  const draft = await draftSingleFile(importing, file);
  return { drafts: [draft], fill: () => placeSingleFile(importing, file, draft) };
}

async function toReplace(
  { store, params: { force, project } }: ImportContext,
  catalog: CatalogEntry[],
  { owner, name }: Manifest,
): Promise<Manifest[]> {
  const entries = withName(ofOwner(catalog, owner), name);
  if (project === undefined) await requireReplaceable(store, entries);
  const namesakes = entries.map(requireUsable);
  if (force || !namesakes[0]) return namesakes;
  throw nameTaken(namesakes[0], 'Give the import another name, or replace it with --force.');
}
