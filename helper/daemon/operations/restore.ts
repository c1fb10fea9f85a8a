import type { Params, RestoreResult } from '../../protocol';
import { describeAll } from '../catalog/describe';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { findAttached, type AttachedContainer } from '../discovery/attached-containers';
import { checkCompatible, mountsOf } from '../discovery/compatibility';
import type { DataMount } from '../discovery/data-mounts';
import { containerChanged, groupOf, type Plan } from '../discovery/plan';
import { inspectContainer, listContainers } from '../docker/containers';
import { ensureStandby } from '../jobs/standby/fill';
import { refillLater } from '../jobs/standby/refill';
import { isUp } from '../lifecycle/containers';
import { planInitialised } from '../lifecycle/initialisation';
import { lockedPlan } from '../lifecycle/locked-plan';
import { markRecent } from '../store/catalog';
import type { Manifest } from '../store/manifest';
import { slowestMethod } from '../store/trees';
import { mapSettled } from '../util/map-settled';
import {
  byName,
  choose,
  newestUndoPoint,
  requireWholeProject,
  standbyGoals,
  type Choice,
  type Picker,
} from './restore/choose';
import { requireExchangeable } from './restore/exchangeable';
import { reconcile, warnOfReplication } from './restore/reconcile';
import { relocate } from './restore/relocate';
import { replacementFor, type Replacement } from './restore/replacement';
import { swapIn } from './restore/swap-in';

export const restore = (
  context: Context,
  params: Params<'restore'>,
  operation: Operation,
): Promise<RestoreResult> =>
  restorePicked(context, params, operation, byName(params, params.name), false);

/**
 * Restores the newest undo point, and replaces it with one of the state that the undo overwrites.
 */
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
  const requestedAt = Date.now();
  const readyLimitMs = params.timeoutSeconds && params.timeoutSeconds * 1000;
  using store = await context.openStore();
  const goalsOf = (draft: Plan): Promise<Map<string, string>> => standbyGoals(store, draft, pick);
  using plan = await planInitialised(
    context,
    operation,
    () => lockedPlan(context, store, operation, params, goalsOf),
    readyLimitMs,
  );
  const { locks } = plan;

  const { catalog, leader, choices } = await choose(store, plan, pick);
  if (params.project !== undefined) requireWholeProject(plan.targets, choices, leader, operation);
  const reconciled = await mapSettled(choices, async (choice) => {
    for (const warning of await checkCompatible(store, choice.target, choice.manifest))
      operation.warn(warning);
    return { ...choice, conversions: await reconcile(context, store, operation, choice) };
  });
  await warnOfReplication(choices, operation);
  const mounts = choices.flatMap(({ target, manifest }) => mountsOf(target, manifest));
  await requireExchangeable(context, store, mounts, plan.attachedContainers);

  const restoreContext = {
    context,
    store,
    operation,
    catalog,
    isUndo,
    requestedAt,
    group: groupOf(params, choices.length),
  };
  const replacements: Replacement[] = [];
  let fromStandby = true;
  for (const choice of reconciled) {
    const { standby, wasReady } = await ensureStandby(context, store, choice, operation);
    fromStandby &&= wasReady;
    replacements.push(await replacementFor({ ...choice, standby }, restoreContext));
  }

  const isCurrent = fromStandby && mounts.length === plan.mounts.length;
  const attachedContainers = isCurrent
    ? plan.attachedContainers
    : await attachedNow(context, choices, mounts);
  const readiness = await swapIn(context, store, operation, {
    replacements,
    attachedContainers,
    locks,
    readyLimitMs,
  });

  const undoPoints: Manifest[] = [];
  for (const replacement of replacements) {
    undoPoints.push(await relocate(context, store, operation, { ...replacement, locks }));
    const { target, manifest } = replacement;
    const isSnapshot = manifest.kind !== 'undo';
    if (isSnapshot) await markRecent(store, manifest);
    refillLater(context, target, params.standby, isSnapshot ? manifest.id : undefined);
  }
  const restored = choices.map(({ manifest }) => manifest);
  return {
    id: leader.id,
    name: leader.name,
    snapshots: await describeAll(store, restored),
    undoPoints: await describeAll(store, undoPoints),
    method: slowestMethod(replacements.map(({ standby }) => standby.method)),
    fromStandby,
    restarted: attachedContainers.some(isUp),
    readiness,
    ...operation.timing(),
  };
}

/** Making the copy took time, in which containers may have come and gone. */
async function attachedNow(
  context: Context,
  choices: Choice[],
  mounts: DataMount[],
): Promise<AttachedContainer[]> {
  for (const { target } of choices) {
    if (!(await inspectContainer(context.docker, target.database.container.id)))
      throw containerChanged(target.container, 'removed');
  }
  return findAttached(context, await listContainers(context.docker), mounts);
}
