// A restore's plan, which follows what its snapshots hold and not only what is covered today.
import { ownerOf, type Owner } from '../../discovery/owner';
import { makePlan, type Plan } from '../../discovery/plan';
import type { SavedMountsByOwner } from '../../discovery/project';
import { planInitialised } from '../../servers/initialisation';
import { lockKey } from '../../store/locks';
import type { CatalogEntry } from '../../store/manifest';
import { lockedPlan, type LockNeeds } from '../../transactions/locks';
import type { VerbScope } from '../context';
import { selectSnapshots, type RestoreRequest, type Selection } from './choose';

export interface RestorePlan extends Plan {
  /** A rejection counts only under the locks, since the snapshot may still be in the making. */
  chosen: Promise<Selection>;
  /** A standby of the right snapshot that is still being made is waited for, not begun again. */
  goals: Map<string, string>;
}

const keyOf = ({ container, project, folder, from }: RestoreRequest): string =>
  JSON.stringify([container, project, folder, from]);

export async function planRestore(scope: VerbScope, request: RestoreRequest): Promise<RestorePlan> {
  let choosing: Promise<Selection> | undefined;
  const chooseFor = (owners: Owner[]): Promise<Selection> =>
    (choosing ??= selectSnapshots(scope, owners, request));
  const plan = await makePlan(scope, request, (owners) =>
    chooseFor(owners).then(savedMountsOf, () => undefined),
  );
  const chosen = chooseFor(plan.targets);
  const entries = [...((await chosen.catch(() => undefined))?.entries ?? [])];
  // Another owner's snapshot must not be deleted while it is copied.
  const lenders = entries
    .filter(([owner, { manifest, problem }]) => !problem && manifest.owner !== owner)
    .map(([, { manifest }]) => lockKey.owner(manifest.owner));
  const locks = [...new Set([...plan.locks, ...lenders])];
  const owners = plan.targets.map(({ database }) => ownerOf(database.container));
  scope.context.lastRestores.set(keyOf(request), { locks, mounts: plan.mounts, owners });
  return { ...plan, chosen, locks, goals: goalsOf(entries) };
}

const goalsOf = (entries: [string, CatalogEntry][]): Map<string, string> =>
  new Map(entries.map(([owner, { manifest }]) => [lockKey.owner(owner), manifest.id]));

export const readyLimitOf = ({ timeoutSeconds }: RestoreRequest): number | undefined =>
  timeoutSeconds && timeoutSeconds * 1000;

/** The plan, made under its own locks and after its databases have started. */
export function lockRestore(
  scope: VerbScope,
  request: RestoreRequest,
): Promise<RestorePlan & Disposable> {
  const lock = async (): Promise<RestorePlan & Disposable> => {
    const guess = await guessLocks(scope, request);
    return lockedPlan(scope, () => planRestore(scope, request), guess);
  };
  return planInitialised(scope.context, scope.operation, lock, readyLimitOf(request));
}

/** Restores come in series, and most need the same locks as the one before. */
async function guessLocks(
  scope: VerbScope,
  request: RestoreRequest,
): Promise<LockNeeds | undefined> {
  const { context } = scope;
  const last = context.lastRestores.get(keyOf(request));
  if (!last || !last.locks.some((key) => context.background.goalOf(key))) return last;
  const chosen = await selectSnapshots(scope, last.owners, request).catch(() => undefined);
  return chosen && { ...last, goals: goalsOf([...chosen.entries]) };
}

/** Only a snapshot of the leader's own group brings in a service that is left out today. */
function savedMountsOf({ leader, entries }: Selection): SavedMountsByOwner {
  const held = new Map([...entries].map(([owner, { manifest }]) => [owner, manifest]));
  const alwaysIncluded = [...held]
    .filter(([, { leftOut }]) => leftOut === undefined)
    .filter(
      ([, { id, group }]) => id === leader.id || (group !== undefined && group === leader.group),
    )
    .map(([owner]) => owner);
  return { held, alwaysIncluded };
}
