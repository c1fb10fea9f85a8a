// A restore: lock and check, list the steps, and then either show the list or run it.
import type { RestorePreview, RestoreResult } from '../../protocol';
import { describeAll, redoes } from '../catalog/describe';
import { requireMountsNotMoved } from '../discovery/moved-mounts';
import { planInitialised } from '../servers/initialisation';
import { isUp } from '../servers/prior-state';
import { slowestMethod } from '../store/trees';
import { allSettled } from '../util/map-settled';
import type { StoreVerb, VerbScope } from './context';
import { checkRestore } from './restore/check';
import type { RestoreRequest } from './restore/choose';
import { describeStep, foresee, summarise } from './restore/describe';
import { requireExchangeable } from './restore/exchangeable';
import { lockRestore, planRestore, readyLimitOf, type RestorePlan } from './restore/plan';
import { runCopies, runSteps } from './restore/run';
import { listSteps, stepsOf } from './restore/steps';

/** Restores the newest undo point, and replaces that with one of the state which it overwrites. */
export const undo: StoreVerb<'undo'> = (scope, params) =>
  restoreNow(scope, { ...params, isUndo: true });

export const restore: StoreVerb<'restore'> = (scope, params) =>
  (params.dryRun ? preview : restoreNow)(scope, { ...params, isUndo: false });

/** It takes no lock, so it holds up nothing and cancels no standby. */
async function preview(scope: VerbScope, request: RestoreRequest): Promise<RestorePreview> {
  const makePlan = (): Promise<RestorePlan> => planRestore(scope, request);
  const { context, operation } = scope;
  const plan = await planInitialised(context, operation, makePlan, readyLimitOf(request));
  await Promise.all(plan.targets.map(requireMountsNotMoved));
  const checked = await checkRestore({ ...scope, request }, plan);
  const steps = await listSteps(checked, plan.attachedContainers);
  await foresee(checked, steps);
  return {
    dryRun: true,
    ...(await summarise(checked, steps, 'would be')),
    steps: steps.flatMap(describeStep),
    fromStandby: stepsOf(steps, 'copy').length === 0,
    warnings: operation.timing().warnings,
  };
}

async function restoreNow(scope: VerbScope, request: RestoreRequest): Promise<RestoreResult> {
  const { context, store, operation } = scope;
  using plan = await lockRestore(scope, request);
  // Start the watchdog now, so that its start-up overlaps the checks and any copy.
  if (plan.attachedContainers.some(isUp)) void context.watchdog.ensure();
  const checked = await checkRestore({ ...scope, request }, plan);
  await requireExchangeable(scope, checked.mounts);
  let steps = await listSteps(checked, plan.attachedContainers);
  const fromStandby = stepsOf(steps, 'copy').length === 0;
  if (!fromStandby) {
    await runCopies(checked, steps);
    // The copy took time, in which containers may have come and gone.
    steps = await listSteps(checked);
  }
  const replacements = await runSteps(checked, steps, plan.locks);

  const members = stepsOf(steps, 'hold').map(({ member }) => member);
  const checks = members.flatMap(({ readiness }) => readiness ?? []);
  const losses = replacements.flatMap((each) => each.losses);
  const [summary, undoPoints] = await allSettled([
    summarise(checked, steps, 'was'),
    describeAll(
      store,
      replacements.map(({ undoPoint }) => undoPoint),
    ),
  ]);
  return {
    ...summary,
    undoPoints,
    method: slowestMethod(replacements.map(({ standby }) => standby.method)),
    fromStandby,
    restarted: members.length > 0,
    readiness: checks.includes('unchecked') ? 'unchecked' : checks[0],
    redone: (request.isUndo && redoes(checked.leader)) || undefined,
    losses: losses.length > 0 ? losses : undefined,
    ...operation.timing(),
  };
}
