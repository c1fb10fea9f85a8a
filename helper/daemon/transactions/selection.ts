// The snapshots that a request names, for verbs that need no running container.
import type { Selector } from '../../protocol';
import { otherPartsOf } from '../catalog/groups';
import { findNamed, noSuchSnapshot, ofOwner, requireUsable, withName } from '../catalog/lookup';
import { ownersOf, readOwned } from '../catalog/ownership';
import type { OperationScope } from '../context/scope';
import { resolveOwners } from '../discovery/resolve';
import type { CatalogEntry, Manifest } from '../store/manifest';
import { ResourceStack } from '../util/resource-stack';
import { lockOwners } from './locks';

export interface Selection extends Disposable {
  /** One for each owner that has a snapshot of that name. */
  manifests: Manifest[];
  /** With `force`: the entries that are not in `manifests`, because their manifest is damaged. */
  damaged: CatalogEntry[];
  /** All that those owners have, newest first. */
  catalog: CatalogEntry[];
}

/** As `select`, but a part of a project's snapshot stands for all of it. */
export async function selectWhole(
  scope: OperationScope,
  request: Selector & { name: string },
): Promise<Selection> {
  const scopes = await resolveOwners(scope, request);
  const { manifest } =
    findNamed(await readOwned(scope.store, scopes, request.name), request.name) ?? {};
  const isPart =
    manifest &&
    request.project === undefined &&
    (await otherPartsOf(scope.store, manifest)).length > 0;
  const whole = isPart && { project: manifest.project, folder: manifest.folder, name: manifest.id };
  return select(scope, whole || request);
}

/** Holds the owners' locks until it is disposed of. */
export async function select(
  scope: OperationScope,
  request: Selector & { name: string; force?: boolean },
): Promise<Selection> {
  const scopes = await resolveOwners(scope, request);
  using held = new ResourceStack();
  held.add(await lockOwners(scope, ownersOf(scopes)));
  const catalog = await readOwned(scope.store, scopes, request.name);
  const leader = findNamed(catalog, request.name);
  if (!leader)
    throw noSuchSnapshot(request.container ?? request.project ?? '', request.name, catalog);
  const { name, kind, id, group } = leader.manifest;
  const isCounterpart = ({ manifest, ownerKey }: CatalogEntry): boolean =>
    ownerKey !== leader.ownerKey &&
    (request.name === id || kind === 'undo'
      ? group !== undefined && manifest.group === group
      : withName(ofOwner(catalog, manifest.owner), name).some(
          (each) => each.manifest === manifest,
        ));
  const named = [leader, ...catalog.filter(isCounterpart)];
  const damaged = named.filter(
    ({ problem }) => request.force && problem?.code === 'damagedSnapshot',
  );
  const manifests = named.filter((entry) => !damaged.includes(entry)).map(requireUsable);
  return held.moveInto({ manifests, damaged, catalog });
}
