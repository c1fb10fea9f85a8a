// A restore's plan, which follows what its snapshots hold and not only what is covered today.
import type { Context } from '../../context/context';
import { ownerOf, type Owner } from '../../discovery/owner';
import { makePlan, type Plan } from '../../discovery/plan';
import type { SavedMountsByOwner } from '../../discovery/project';
import type { Draft } from '../../lifecycle/locked-plan';
import { lockKey } from '../../store/locks';
import type { CatalogEntry } from '../../store/manifest';
import type { Store } from '../../store/store';
import { RecentMap } from '../../util/recent-map';
import { choose, type Chosen, type RestoreRequest } from './choose';

export interface RestorePlan extends Plan {
  /** Its failure counts only under the locks, since the snapshot may be in the making. */
  chosen: Promise<Chosen>;
  /** A standby of the right snapshot that is still being made is waited for, not begun again. */
  goals: Map<string, string>;
}

const lastPlans = new RecentMap<string, Draft & { owners: Owner[] }>(16);

const keyOf = ({ container, project, folder, from }: RestoreRequest): string =>
  JSON.stringify([container, project, folder, from]);

export async function planRestore(
  context: Context,
  store: Store,
  wish: RestoreRequest,
): Promise<RestorePlan> {
  let choosing: Promise<Chosen> | undefined;
  const chooseFor = (owners: Owner[]): Promise<Chosen> =>
    (choosing ??= choose(store, owners, wish));
  const plan = await makePlan(context, store, wish, (owners) =>
    chooseFor(owners).then(holdingsOf, () => undefined),
  );
  const chosen = chooseFor(plan.targets);
  const entries = [...((await chosen.catch(() => undefined))?.entries ?? [])];
  // Another owner's snapshot must not be deleted while it is copied.
  const lenders = entries
    .filter(([owner, { manifest, problem }]) => !problem && manifest.owner !== owner)
    .map(([, { manifest }]) => lockKey.owner(manifest.owner));
  const locks = [...new Set([...plan.locks, ...lenders])];
  const owners = plan.targets.map(({ database }) => ownerOf(database.container));
  lastPlans.set(keyOf(wish), { locks, mounts: plan.mounts, owners });
  return { ...plan, chosen, locks, goals: goalsOf(entries) };
}

const goalsOf = (entries: [string, CatalogEntry][]): Map<string, string> =>
  new Map(entries.map(([owner, { manifest }]) => [lockKey.owner(owner), manifest.id]));

/** Restores come in series, and most need the same locks as the one before. */
export async function guessPlan(
  context: Context,
  store: Store,
  wish: RestoreRequest,
): Promise<Draft | undefined> {
  const last = lastPlans.get(keyOf(wish));
  if (!last || !last.locks.some((key) => context.background.goalOf(key))) return last;
  const chosen = await choose(store, last.owners, wish).catch(() => undefined);
  return chosen && { ...last, goals: goalsOf([...chosen.entries]) };
}

/** A mere namesake never brings in a service that is left out: it may be far older than the leader. */
function holdingsOf({ leader, entries }: Chosen): SavedMountsByOwner {
  const held = new Map([...entries].map(([owner, { manifest }]) => [owner, manifest]));
  const insisted = [...held]
    .filter(([, { leftOut }]) => leftOut === undefined)
    .filter(
      ([, { id, group }]) => id === leader.id || (group !== undefined && group === leader.group),
    )
    .map(([owner]) => owner);
  return { held, insisted };
}
