import type { Params } from '../../../protocol';
import { isDiskFull, requireRoom, sumNeeds } from '../../catalog/space';
import type { Context } from '../../context/context';
import type { Operation } from '../../context/operation';
import type { Plan } from '../../discovery/plan';
import { priorStateOf } from '../../lifecycle/containers';
import { Quiescer, writersOf } from '../../lifecycle/quiesce';
import { withRollback } from '../../lifecycle/recovery';
import { Transaction } from '../../store/journal';
import { manifestFile } from '../../store/manifest';
import type { Store } from '../../store/store';
import { syncTreeSets } from '../../store/tree-set';
import { mapSettled } from '../../util/map-settled';
import { ResourceStack } from '../../util/resource-stack';
import { capture, explainFullDisk, startCaptures, type Capture } from './capture';
import type { Draft } from './drafts';

/** Copies the live data into the drafts, and publishes all of them or none. */
export async function publish(
  context: Context,
  store: Store,
  operation: Operation,
  { plan, drafts, purpose }: { plan: Plan; drafts: Draft[]; purpose?: string },
  params: Pick<Params<'snapshot'>, 'mode' | 'caller' | 'reflink'>,
): Promise<Quiescer> {
  const { reflink = 'auto' } = params;
  const manifests = drafts.map(({ manifest }) => manifest);
  using transaction = await Transaction.begin(store, {
    locks: plan.locks,
    containers: writersOf(plan).map((writer) => priorStateOf(writer, false)),
    bundles: manifests.map(({ id, mounts }) => ({ id, mounts })),
    retire: drafts.flatMap(({ retired }) => retired.map(manifestFile)),
  });
  const captures: Capture[] = [];
  return await withRollback(context, store, transaction, async () => {
    using resources = new ResourceStack();
    const quiescer = new Quiescer(context, operation, transaction, plan, params, purpose);
    for (const draft of drafts) {
      captures.push(...(await startCaptures(store, resources, draft, reflink)));
    }
    for (const { where, bytes } of await sumNeeds(captures.map(({ need }) => need))) {
      await requireRoom(context, store, where, bytes);
    }
    await capture(operation, quiescer, captures);
    for (const { target, manifest } of drafts) {
      if (quiescer.isFrozen(target.database.container.id)) manifest.mode = 'freeze';
      if (manifest.checkpoint) manifest.checkpoint.lacks = [...quiescer.lacks];
    }

    operation.enter('syncing');
    const renamed = drafts.flatMap((draft) => draft.renamed);
    await mapSettled([...manifests, ...renamed], (manifest) => transaction.prepare(manifest));
    await syncTreeSets(store, manifests);
    operation.commitPoint();
    await transaction.commit();
    return quiescer;
  }).catch(async (error: unknown) => {
    throw isDiskFull(error) ? await explainFullDisk(store, plan, captures) : error;
  });
}
