import type { Params, SnapshotResult } from '../../protocol';
import { syncBundles } from '../store/tree-set';
import { markRecent } from '../store/catalog';
import { Scope } from '../store/directory';
import { Transaction } from '../store/journal';
import { manifestFile } from '../store/manifest';
import type { Context } from '../context/context';
import { describeAll, plainest } from '../catalog/describe';
import { checkName } from '../catalog/names';
import type { Operation } from '../context/operation';
import { asFound, together } from '../lifecycle/containers';
import { guard } from '../lifecycle/recovery';
import {
  capture,
  explainFullDisk,
  requireReflinks,
  startCaptures,
  type Capture,
} from './snapshot/capture';
import { draftManifests } from './snapshot/drafts';
import { planStarted, warnOfSkipped } from './snapshot/preflight';
import { Stillness, writersOf } from '../lifecycle/quiesce';
import { isDiskFull, requireRoom, sumNeeds } from '../catalog/space';
import { refillLater } from '../jobs/standby/refill';

export async function snapshot(
  context: Context,
  params: Params<'snapshot'>,
  operation: Operation,
): Promise<SnapshotResult> {
  const { mode = 'auto', reflink = 'auto', automatic = false } = params;
  if (params.name !== undefined) checkName(params.name);
  using store = await context.openStore();
  using plan = await planStarted(context, store, operation, params);
  if (reflink === 'always') requireReflinks(plan.mounts);
  for (const member of plan.members) await warnOfSkipped(member, operation);
  const drafts = await draftManifests(store, plan, params);
  const manifests = drafts.map(({ manifest }) => manifest);

  using transaction = await Transaction.begin(store, {
    locks: plan.locks,
    containers: writersOf(plan).map((user) => asFound(user, false)),
    bundles: manifests.map(({ id, mounts }) => ({ id, mounts })),
    retire: drafts.flatMap(({ retired }) => retired.map(manifestFile)),
  });
  const captures: Capture[] = [];
  const { stopReason, stillMs } = await guard(context, store, transaction, async () => {
    using scope = new Scope();
    const still = new Stillness(context, operation, transaction, plan, mode);
    for (const draft of drafts) {
      captures.push(...(await startCaptures(store, scope, draft, reflink)));
    }
    for (const { where, bytes } of await sumNeeds(captures.map(({ need }) => need))) {
      await requireRoom(context, store, where, bytes);
    }
    await capture(operation, still, captures);
    for (const { member, manifest } of drafts) {
      if (still.isFrozen(member.database.container.id)) manifest.mode = 'freeze';
    }

    operation.enter('syncing');
    await together(manifests, (manifest) => transaction.prepare(manifest));
    await syncBundles(store, manifests);
    operation.commitPoint();
    await transaction.commit();
    return still;
  }).catch(async (error: unknown) => {
    throw isDiskFull(error) ? await explainFullDisk(store, plan, captures) : error;
  });

  for (const { member, manifest } of drafts) {
    // What a tool saves on its own is seldom what the user restores next.
    if (!automatic) await markRecent(store, manifest);
    refillLater(context, member, params.standby, automatic ? undefined : manifest.id);
  }
  const { id = '', name = '', createdAt = '' } = manifests[0] ?? {};
  return {
    id,
    name,
    createdAt,
    snapshots: await describeAll(store, manifests),
    method: plainest(manifests.map(({ method }) => method)),
    mode: manifests.every((manifest) => manifest.mode === 'freeze') ? 'freeze' : 'stop',
    stopReason,
    frozenMs: Math.round(stillMs),
    ...operation.timing(),
  };
}
