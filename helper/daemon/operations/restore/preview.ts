// The dry run of a restore. It takes no lock, so it holds up nothing and cancels no standby.
import { dirname } from 'node:path';
import type { Params, RestorePreview } from '../../../protocol';
import { describeAll } from '../../catalog/describe';
import { missingTree } from '../../catalog/reading';
import type { Context } from '../../context/context';
import type { Operation } from '../../context/operation';
import { findAttached } from '../../discovery/attached-containers';
import { mountsOf } from '../../discovery/compatibility';
import { requireInPlace } from '../../discovery/moved-mounts';
import { groupOf } from '../../discovery/plan';
import { listContainers } from '../../docker/containers';
import { generic } from '../../engines/generic';
import { readyStandby } from '../../jobs/standby/fill';
import { requireSafeStop } from '../../lifecycle/safe-stop';
import { ifPresent } from '../../store/directory';
import { sideRootIn } from '../../store/side-root';
import type { Store } from '../../store/store';
import { holdsTree, openTree } from '../../store/tree-set';
import { mapSettled } from '../../util/map-settled';
import { chooseApproach, describeApproach } from './approach';
import { checkRestore, replacedBy } from './check';
import type { Choice, RestoreRequest } from './choose';
import { planRestore } from './plan';
import { expiryFor } from './replacement';
import { staysDown, uncheckedWarning } from './serving';

export async function preview(
  context: Context,
  wish: Params<'restore'> & RestoreRequest,
  operation: Operation,
): Promise<RestorePreview> {
  const { docker } = context;
  using store = await context.openStore();
  const plan = await planRestore(context, store, wish);
  await Promise.all(plan.targets.map(requireInPlace));
  const { catalog, leader, choices, mounts } = await checkRestore(
    context,
    store,
    operation,
    plan,
    wish,
  );

  const restoreContext = {
    context,
    store,
    operation,
    catalog,
    group: groupOf(wish, choices.length),
    isUndo: false,
    dryRun: true,
  };
  let fromStandby = true;
  for (const choice of choices) {
    const standby = await readyStandby(store, choice.target, choice.manifest);
    if (!standby) await requireTrees(store, choice);
    fromStandby &&= standby !== undefined;
    await expiryFor(choice, restoreContext);
  }

  const attached = await findAttached(
    context,
    await listContainers(docker),
    mounts,
    plan.attachedContainers,
  );
  const approach = await chooseApproach(context, store, {
    ...wish,
    choices: choices.map((choice) => ({ ...choice, standby: choice.manifest })),
    attachedContainers: attached,
    dryRun: true,
  });
  for (const { attached: each } of approach.reloads) operation.touch(each.container, 'reloaded');
  for (const { container, owner } of approach.dependants)
    operation.touch(container, 'restarted', { networkOf: owner.name });
  await mapSettled(approach.restarts, async ({ attached: each }) => {
    operation.touch(each.container, 'restarted');
    if (each.container.state === 'running') await requireSafeStop(docker, each, { dryRun: true });
    if (each.engine !== generic && each.server && !each.startsServer)
      operation.warn(uncheckedWarning(each, staysDown(each)));
  });
  return {
    dryRun: true,
    id: leader.id,
    name: leader.name,
    snapshots: await describeAll(
      store,
      choices.map(({ manifest }) => manifest),
    ),
    replaced: replacedBy(choices),
    touched: operation.touched(),
    fromStandby,
    ...describeApproach(approach, 'would be'),
    warnings: operation.timing().warnings,
  };
}

/** A tree that has moved along with its project is found again by the real restore. */
async function requireTrees(store: Store, { target, manifest }: Choice): Promise<void> {
  for (const [index, { snapshotRoot, hostPath }] of mountsOf(target, manifest).entries()) {
    using tree = await ifPresent(openTree(store, manifest, index));
    if (tree) continue;
    const roots = [snapshotRoot, sideRootIn(dirname(hostPath))];
    const found = await mapSettled(roots, (root) => holdsTree(store, root, manifest.id, index));
    if (!found.includes(true)) throw missingTree(manifest, index);
  }
}
