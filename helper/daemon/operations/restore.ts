// A restore: lock and check, list the steps, and then either show the list or run it.
import type { Params, RestorePreview, RestoreResult } from '../../protocol';
import { describeAll, redoes } from '../catalog/describe';
import { Operation } from '../context/operation';
import { requireMountsNotMoved } from '../discovery/moved-mounts';
import { isUp } from '../servers/prior-state';
import { slowestMethod } from '../store/trees';
import { HelperContext } from './context';
import { checkRestore } from './restore/check';
import type { RestoreRequest } from './restore/choose';
import { describeStep, foresee, summarise } from './restore/describe';
import { lockRestore, planRestore } from './restore/plan';
import { runCopies, runSteps } from './restore/run';
import { listSteps, stepsOf } from './restore/steps';

/** Restores the newest undo point, and replaces that with one of the state which it overwrites. */
export const undo = (
  context: HelperContext,
  params: Params<'undo'>,
  operation: Operation,
): Promise<RestoreResult> => restoreNow(context, { ...params, isUndo: true }, operation);

export const restore = (
  context: HelperContext,
  params: Params<'restore'>,
  operation: Operation,
): Promise<RestoreResult | RestorePreview> =>
  (params.dryRun ? preview : restoreNow)(context, { ...params, isUndo: false }, operation);

/** It takes no lock, so it holds up nothing and cancels no standby. */
async function preview(
  context: HelperContext,
  request: RestoreRequest,
  operation: Operation,
): Promise<RestorePreview> {
  using store = await context.openStore();
  const plan = await planRestore(context, store, request);
  await Promise.all(plan.targets.map(requireMountsNotMoved));
  const checked = await checkRestore({ context, store, operation, request }, plan);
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

async function restoreNow(
  context: HelperContext,
  request: RestoreRequest,
  operation: Operation,
): Promise<RestoreResult> {
  using store = await context.openStore();
  using plan = await lockRestore(context, store, operation, request);
  // Start the watchdog now, so that its start-up overlaps the checks and any copy.
  if (plan.attachedContainers.some(isUp)) void context.watchdog.ensure();
  const checked = await checkRestore({ context, store, operation, request }, plan);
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
  return {
    ...(await summarise(checked, steps, 'was')),
    undoPoints: await describeAll(
      store,
      replacements.map(({ undoPoint }) => undoPoint),
    ),
    method: slowestMethod(replacements.map(({ standby }) => standby.method)),
    fromStandby,
    restarted: members.length > 0,
    readiness: checks.includes('unchecked') ? 'unchecked' : checks[0],
    redone: (request.isUndo && redoes(checked.leader)) || undefined,
    losses: losses.length > 0 ? losses : undefined,
    ...operation.timing(),
  };
}
