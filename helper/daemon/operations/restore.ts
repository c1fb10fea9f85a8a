import { inspectContainer, listContainers } from '../docker/containers';
import type { Params, RestoreResult } from '../../protocol';
import { markRecent } from '../store/catalog';
import type { Manifest } from '../store/manifest';
import type { Context } from '../context/context';
import { describeAll, plainest } from '../catalog/describe';
import type { Operation } from '../context/operation';
import type { DataMount } from '../discovery/data-mounts';
import { containerChanged, groupOf } from '../discovery/plan';
import { findUsers, type User } from '../discovery/attached-containers';
import {
  byName,
  choose,
  newestUndoPoint,
  requireWholeProject,
  standbyGoals,
  type Choice,
  type Picker,
} from './restore/choose';
import { checkCompatible, mountsOf } from '../discovery/compatibility';
import { requireExchangeable } from './restore/exchangeable';
import { relocate } from './restore/relocate';
import { replacementFor, type Replacement } from './restore/replacement';
import { swapIn } from './restore/swap-in';
import { isUp } from '../lifecycle/containers';
import { lockedPlan } from '../lifecycle/locked-plan';
import { ensureStandby } from '../jobs/standby/fill';
import { refillLater } from '../jobs/standby/refill';

export const restore = (
  context: Context,
  params: Params<'restore'>,
  operation: Operation,
): Promise<RestoreResult> =>
  restorePicked(context, params, operation, byName(params, params.name), false);

/** A restore of the newest undo point, which gives way to one of the state that it replaces. */
export const undo = (
  context: Context,
  params: Params<'undo'>,
  operation: Operation,
): Promise<RestoreResult> =>
  restorePicked(context, params, operation, newestUndoPoint(params), true);

async function restorePicked(
  context: Context,
  params: Params<'undo'>,
  operation: Operation,
  pick: Picker,
  isUndo: boolean,
): Promise<RestoreResult> {
  using store = await context.openStore();
  using plan = await lockedPlan(context, store, operation, params, (draft) =>
    standbyGoals(store, draft, pick),
  );
  const { locks } = plan;

  const { found, leader, choices } = await choose(store, plan, pick);
  if (params.project !== undefined) requireWholeProject(plan.members, choices, leader, operation);
  for (const { member, manifest } of choices) {
    for (const warning of await checkCompatible(member, manifest)) operation.warn(warning);
  }
  const mounts = choices.flatMap(({ member, manifest }) => mountsOf(member, manifest));
  await requireExchangeable(context, store, mounts, plan.users);

  const occasion = { found, isUndo, group: groupOf(params, choices.length) };
  const replacements: Replacement[] = [];
  let fromStandby = true;
  for (const choice of choices) {
    const { standby, wasReady } = await ensureStandby(context, store, choice, operation);
    fromStandby &&= wasReady;
    replacements.push(await replacementFor(choice, standby, occasion));
  }

  const isCurrent = fromStandby && mounts.length === plan.mounts.length;
  const users = isCurrent ? plan.users : await usersNow(context, choices, mounts);
  const readyLimitMs = params.timeoutSeconds && params.timeoutSeconds * 1000;
  await swapIn(context, store, operation, { replacements, users, locks, readyLimitMs });

  const undoPoints: Manifest[] = [];
  for (const replacement of replacements) {
    undoPoints.push(await relocate(context, store, operation, { ...replacement, locks }));
    const { member, manifest } = replacement;
    const isSnapshot = manifest.kind !== 'undo';
    if (isSnapshot) await markRecent(store, manifest);
    refillLater(context, member, params.standby, isSnapshot ? manifest.id : undefined);
  }
  const restored = choices.map(({ manifest }) => manifest);
  return {
    id: leader.id,
    name: leader.name,
    snapshots: await describeAll(store, restored),
    undoPoints: await describeAll(store, undoPoints),
    method: plainest(replacements.map(({ standby }) => standby.method)),
    fromStandby,
    restarted: users.some(isUp),
    ...operation.timing(),
  };
}

/** Making the copy took time, in which containers may have come and gone. */
async function usersNow(
  { docker }: Context,
  choices: Choice[],
  mounts: DataMount[],
): Promise<User[]> {
  for (const { member } of choices) {
    if (!(await inspectContainer(docker, member.database.container.id)))
      throw containerChanged(member.container, 'removed');
  }
  return findUsers(docker, await listContainers(docker), mounts);
}
