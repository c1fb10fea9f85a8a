// The manifests that a snapshot will publish, and those that it will retire.
import type { Params } from '../../../protocol';
import { ofOwner, usable, withName } from '../../catalog/lookup';
import { freshName, nameTaken } from '../../catalog/names';
import { AUTOMATIC_KEPT, surplus } from '../../catalog/retention';
import { recordOf } from '../../discovery/data-mounts';
import { newManifest } from '../../discovery/new-manifest';
import { groupOf, type Plan, type Target } from '../../discovery/plan';
import { readCatalog } from '../../store/catalog';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import { newId, type Store } from '../../store/store';
import { mapSettled } from '../../util/map-settled';

export interface Draft {
  target: Target;
  /** Its size, method and mode are filled in as they become known. */
  manifest: Manifest;
  /** The owner's snapshots, newest first. */
  earlier: CatalogEntry[];
  retired: Manifest[];
}

export async function draftManifests(
  store: Store,
  { targets }: Plan,
  params: Params<'snapshot'>,
): Promise<Draft[]> {
  const owners = targets.map(({ owner }) => owner);
  const catalog = await readCatalog(store, owners);
  const name = params.name ?? freshName('', catalog);
  const group = groupOf(params, targets.length);
  return mapSettled(targets, async (target) => {
    const earlier = ofOwner(catalog, target.owner);
    const replaced = toReplace(earlier, name, params);
    const manifest = await newManifest(target, catalog, {
      ...group,
      id: newId(),
      name,
      branch: params.branch,
      mode: 'stop',
      method: 'reflink',
      kind: params.automatic ? 'automatic' : 'manual',
      pinned: replaced.some(({ pinned }) => pinned),
      mounts: target.mounts.map(recordOf),
    });
    const kept = earlier.filter((each) => !replaced.includes(each.manifest));
    const expired = params.automatic ? surplus(kept, 'automatic', AUTOMATIC_KEPT - 1) : [];
    return { target, manifest, earlier, retired: [...replaced, ...expired] };
  });
}

function toReplace(
  catalog: CatalogEntry[],
  name: string,
  { force, automatic }: Params<'snapshot'>,
): Manifest[] {
  const namesakes = withName(catalog, name).map(usable);
  const blocking = namesakes.find(
    ({ kind, pinned }) => !force || (automatic && (kind === 'manual' || pinned)),
  );
  if (!blocking) return namesakes;
  throw nameTaken(
    blocking,
    force ? 'Rename that one.' : 'Choose another name, or replace it with --force.',
  );
}
