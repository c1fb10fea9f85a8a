// What is checked and said of the snapshots and their targets before a restore copies anything.
import { RewindError } from '../../../protocol';
import { requireUsable } from '../../catalog/lookup';
import type { OperationScope } from '../../context/scope';
import { checkCompatible, mountsOf } from '../../discovery/compatibility';
import { findNested, type DataMount } from '../../discovery/data-mounts';
import { inProjectWarnings } from '../../discovery/dockerignore';
import { groupOf } from '../../discovery/plan';
import { reconcile } from '../../discovery/reconcile';
import type { Conversion } from '../../engines/engine';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import type { Standby } from '../../store/standby';
import { mapSettled } from '../../util/map-settled';
import type { RestoreRequest, Selected } from './choose';
import { checkOtherDatabases, warnOfExtraMounts } from './extent';
import type { RestorePlan } from './plan';
import { warnOfReplication } from './replication';
import { requireWholeProject } from './whole-project';

/** One database, and the snapshot that it gets. */
export interface RestorePart extends Selected {
  /** The mounts that are replaced, in the order of the snapshot's trees. */
  mounts: DataMount[];
  conversions: Conversion[];
  /** The copy that is to become live, once there is one. */
  standby?: Standby;
}

/** A restore that has passed its checks. */
export interface Restore extends OperationScope {
  request: RestoreRequest;
  /** The targets' snapshots, newest first. */
  catalog: CatalogEntry[];
  /** The snapshot that the request names. */
  leader: Manifest;
  parts: RestorePart[];
  mounts: DataMount[];
  /** False if some mounts of the plan are not in the snapshots, and stay as they are. */
  isWholePlan: boolean;
  /** What ties the undo points of a project together. */
  group: Pick<Manifest, 'group' | 'groupSize'>;
}

export async function checkRestore(
  given: OperationScope & { request: RestoreRequest },
  plan: RestorePlan,
): Promise<Restore> {
  const { store, operation, request } = given;
  const chosen = await plan.chosen;
  const picked = plan.targets.flatMap((target): Selected[] => {
    const entry = chosen.entries.get(target.owner);
    return entry ? [{ target, manifest: requireUsable(entry) }] : [];
  });
  if (request.project !== undefined) await requireWholeProject(store, operation, plan, chosen);
  const parts = await mapSettled(picked, async (part) => {
    const { target, manifest } = part;
    const mayHaveMoved = request.from !== undefined;
    for (const warning of await checkCompatible(store, target, manifest, { mayHaveMoved }))
      operation.warn(warning);
    for (const lack of manifest.checkpoint?.lacks ?? []) operation.warn(lack);
    const conversions = await reconcile(given, part);
    return { target, manifest, conversions, mounts: mountsOf(target, manifest) };
  });
  const mounts = parts.flatMap((part) => part.mounts);
  requireApart(mounts);
  for (const part of parts) warnOfExtraMounts(part, operation);
  await checkOtherDatabases(parts, plan.attachedContainers, request, operation);
  await warnOfReplication(parts, operation);
  for (const warning of await inProjectWarnings(mounts)) operation.warn(warning);
  const { catalog, leader } = chosen;
  const isWholePlan = mounts.length === plan.mounts.length;
  const group = groupOf(request, parts.length);
  return { ...given, catalog, leader, parts, mounts, isWholePlan, group };
}

function requireApart(mounts: DataMount[]): void {
  const inner = findNested(mounts);
  if (!inner) return;
  throw new RewindError(
    'unsupportedSetup',
    `Two of these snapshots hold ${inner.hostPath}. Nothing was changed.`,
    'Restore the services one by one.',
  );
}
