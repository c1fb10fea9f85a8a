// The manifests that a snapshot will publish, and those that it will retire.
import type { Params } from '../../../protocol';
import { requireReplaceable } from '../../catalog/groups';
import { ofOwner, requireUsable, withName } from '../../catalog/lookup';
import { nameTaken, unusedName } from '../../catalog/names';
import { readOwned } from '../../catalog/ownership';
import { expiredAutomatic } from '../../catalog/retention';
import type { Scope } from '../../context/scope';
import { recordOf } from '../../discovery/data-mounts';
import { newManifest } from '../../discovery/new-manifest';
import { groupOf, type Plan, type Target } from '../../discovery/plan';
import { loginDigest, setupOf } from '../../discovery/setup';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import { newId } from '../../store/store';
import type { CopyLog } from '../../store/trees';
import { mapSettled } from '../../util/map-settled';

export interface Draft {
  target: Target;
  /** Its size, method and mode are filled in as they become known. */
  manifest: Manifest;
  /** The owner's snapshots, newest first. */
  earlier: CatalogEntry[];
  retired: Manifest[];
  /** Those that an automatic snapshot replaces, under the names that they get instead. */
  renamed: Manifest[];
  /** Set if the files come from a fork: its snapshot's id, and the log of each of its trees. */
  fork?: { snapshot?: string; logs: CopyLog[] };
}

export async function draftManifests(
  { context, store }: Scope,
  { targets }: Pick<Plan, 'targets'>,
  params: Params<'snapshot'>,
  leftOut: string[] | undefined,
): Promise<Draft[]> {
  const catalog = await readOwned(store, targets);
  const name = params.name ?? unusedName('', catalog);
  const group = groupOf(params, targets.length);
  const [now, newName] = [new Date(), unusedName(`${name}, replaced `, catalog)];
  return mapSettled(targets, async (target) => {
    const earlier = ofOwner(catalog, target.owner);
    // An automatic snapshot keeps what it replaces.
    if (params.project === undefined && !params.automatic)
      await requireReplaceable(store, withName(earlier, name));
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
      leftOut,
      setup: await setupOf(context, target.database),
      logins: await loginDigest(target.database, newId()),
    });
    if (!params.automatic) return { target, manifest, earlier, retired: replaced, renamed: [] };

    // Nobody chose to lose these: a tool may have been wrong about whose data is live.
    const after = earlier.map((entry) => {
      if (!replaced.includes(entry.manifest)) return entry;
      const marks = { name: newName, replaced: { name, at: now.toISOString() } };
      return { ...entry, manifest: { ...entry.manifest, ...marks } };
    });
    const retired = expiredAutomatic(after, now.getTime());
    const renamed = after
      .filter((entry) => !earlier.includes(entry))
      .map((entry) => entry.manifest);
    return { target, manifest, earlier, retired, renamed };
  });
}

function toReplace(
  catalog: CatalogEntry[],
  name: string,
  { force, automatic }: Params<'snapshot'>,
): Manifest[] {
  const namesakes = withName(catalog, name).map(requireUsable);
  const blocking = namesakes.find(
    ({ kind, pinned }) => !force || (automatic && (kind === 'manual' || pinned)),
  );
  if (!blocking) return namesakes;
  throw nameTaken(
    blocking,
    force ? 'Rename that one.' : 'Choose another name, or replace it with --force.',
  );
}
