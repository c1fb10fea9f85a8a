import type { Params, RestorePreview, RestoreResult } from '../../protocol';
import { describeAll, redoes } from '../catalog/describe';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { findAttached, type AttachedContainer } from '../discovery/attached-containers';
import type { DataMount } from '../discovery/data-mounts';
import { containerChanged, groupOf } from '../discovery/plan';
import { inspectContainer, listContainers } from '../docker/containers';
import { ensureStandby } from '../jobs/standby/fill';
import { refillLater } from '../jobs/standby/refill';
import { markEndOfTests, markRestored } from '../jobs/writes/marks';
import { isUp } from '../lifecycle/containers';
import { planInitialised } from '../lifecycle/initialisation';
import { lockedPlan } from '../lifecycle/locked-plan';
import type { Manifest } from '../store/manifest';
import { slowestMethod } from '../store/trees';
import { describeApproach } from './restore/approach';
import { checkRestore, replacedBy } from './restore/check';
import type { Choice, RestoreRequest } from './restore/choose';
import { requireExchangeable } from './restore/exchangeable';
import { guessPlan, planRestore } from './restore/plan';
import { preview } from './restore/preview';
import { relocate } from './restore/relocate';
import { replacementFor, type Replacement } from './restore/replacement';
import { swapIn } from './restore/swap-in';

export const restore = (
  context: Context,
  params: Params<'restore'>,
  operation: Operation,
): Promise<RestoreResult | RestorePreview> =>
  (params.dryRun ? preview : carryOut)(context, { ...params, isUndo: false }, operation);

/**
 * Restores the newest undo point, and replaces it with one of the state that the undo overwrites.
 */
export const undo = (
  context: Context,
  params: Params<'undo'>,
  operation: Operation,
): Promise<RestoreResult> => carryOut(context, { ...params, isUndo: true }, operation);

async function carryOut(
  context: Context,
  params: Params<'restore'> & RestoreRequest,
  operation: Operation,
): Promise<RestoreResult> {
  const readyLimitMs = params.timeoutSeconds && params.timeoutSeconds * 1000;
  using store = await context.openStore();
  using plan = await planInitialised(
    context,
    operation,
    async () => {
      const guess = await guessPlan(context, store, params);
      return lockedPlan(
        context,
        store,
        operation,
        () => planRestore(context, store, params),
        guess,
      );
    },
    readyLimitMs,
  );
  const { locks } = plan;
  const { catalog, leader, choices, mounts } = await checkRestore(
    context,
    store,
    operation,
    plan,
    params,
  );
  await requireExchangeable(context, store, mounts);
  // It starts while any copy is made.
  if (plan.attachedContainers.some(isUp)) void context.watchdog.ensure();

  const restoreContext = {
    context,
    store,
    operation,
    catalog,
    isUndo: params.isUndo,
    testRun: params.testRun,
    group: groupOf(params, choices.length),
  };
  const replacements: Replacement[] = [];
  let fromStandby = true;
  for (const choice of choices) {
    const { standby, wasReady } = await ensureStandby(context, store, choice, operation);
    fromStandby &&= wasReady;
    replacements.push(await replacementFor({ ...choice, standby }, restoreContext));
  }

  const isCurrent = fromStandby && mounts.length === plan.mounts.length;
  const attachedContainers = isCurrent
    ? plan.attachedContainers
    : await attachedNow(context, choices, mounts);
  const isOwn = ({ kind }: Manifest): boolean => kind !== 'undo' && params.from === undefined;
  const { approach, readiness } = await swapIn(context, store, operation, {
    choices: replacements,
    restart: params.restart,
    caller: params.caller,
    attachedContainers,
    locks,
    readyLimitMs,
    recent: choices.map(({ manifest }) => manifest).filter(isOwn),
  });

  const undoPoints: Manifest[] = [];
  for (const replacement of replacements) {
    undoPoints.push(await relocate(context, store, operation, { ...replacement, locks }));
    const { target, manifest, testRun } = replacement;
    await markRestored(context, store, target);
    if (testRun !== undefined)
      context.testRuns.addRestore(testRun, target.owner, () =>
        markEndOfTests(context, target, manifest, testRun),
      );
    refillLater(context, target, params.standby, isOwn(manifest) ? manifest.id : undefined);
  }
  const restored = choices.map(({ manifest }) => manifest);
  const described = await describeAll(store, [...restored, ...undoPoints]);
  const losses = replacements.flatMap((each) => each.losses);
  return {
    id: leader.id,
    name: leader.name,
    snapshots: described.slice(0, restored.length),
    undoPoints: described.slice(restored.length),
    method: slowestMethod(replacements.map(({ standby }) => standby.method)),
    fromStandby,
    restarted: attachedContainers.some(isUp),
    ...describeApproach(approach, 'was'),
    readiness,
    replaced: replacedBy(choices),
    touched: operation.touched(),
    redone: (params.isUndo && redoes(leader)) || undefined,
    losses: losses.length > 0 ? losses : undefined,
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
