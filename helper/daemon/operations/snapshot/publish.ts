import type { SnapshotResult } from '../../../protocol';
import { describeAll } from '../../catalog/describe';
import {
  giveUpKeptTrees,
  ranOutOfSpace,
  RESERVE_BYTES,
  requireRoom,
  sumNeeds,
} from '../../catalog/space';
import type { OperationScope } from '../../context/scope';
import type { Plan } from '../../discovery/plan';
import { CopyGroup } from '../../servers/copy-group';
import { isDiskFull } from '../../store/directory';
import type { Intent } from '../../store/journal';
import { manifestFile } from '../../store/manifest';
import { MAIN_ROOT, syncTreeSets } from '../../store/tree-set';
import { slowestMethod } from '../../store/trees';
import type { Work } from '../../transactions/exchange';
import { copyIntent, groupForCopy, type CopyRequest } from '../../transactions/live-copy';
import { inTransaction } from '../../transactions/recovery';
import { mapSettled } from '../../util/map-settled';
import { ResourceStack } from '../../util/resource-stack';
import { capture, startCaptures, type Capture, type ReflinkChoice } from './capture';
import type { Draft } from './drafts';

/** The data that is copied: what the journal must say of it, and its writers. */
export interface Source {
  intent: Pick<Intent, 'locks'> & Partial<Intent>;
  groupIn: (work: Work & OperationScope) => CopyGroup;
}

export const liveSource = (plan: Plan, options: CopyRequest): Source => ({
  intent: copyIntent(plan),
  groupIn: (work) => groupForCopy(work, plan, options),
});

/** Copies the data into the drafts, and publishes all of them or none. */
export async function publish(
  scope: OperationScope,
  { intent, groupIn }: Source,
  drafts: Draft[],
  reflink: ReflinkChoice = 'auto',
): Promise<CopyGroup> {
  const { store, operation } = scope;
  const manifests = drafts.map(({ manifest }) => manifest);
  const bundles = manifests.map(({ id, mounts }) => ({ id, mounts }));
  const retire = drafts.flatMap(({ retired }) => retired.map(manifestFile));
  const captures: Capture[] = [];
  return inTransaction(scope, { ...intent, bundles, retire }, async (work) => {
    const { transaction } = work;
    using resources = new ResourceStack();
    const group = groupIn(work);
    for (const draft of drafts)
      captures.push(...(await startCaptures(store, resources, draft, reflink)));
    // How much can be shared shows only during the copy, so kept files make way for all of it.
    const atMost = captures.map(({ need, bytes }) => ({ ...need, bytes }));
    for (const { where, bytes } of await sumNeeds(atMost))
      await giveUpKeptTrees(scope, where, bytes + RESERVE_BYTES);
    for (const { where, bytes } of await sumNeeds(captures.map(({ need }) => need)))
      await requireRoom(scope, where, bytes);
    await capture(operation, group, captures);
    for (const { target, manifest } of drafts) {
      if (group.isFrozen(target.database.container.id)) manifest.mode = 'freeze';
      if (manifest.checkpoint) manifest.checkpoint.lacks = [...group.lacks];
    }

    operation.enter('syncing');
    const renamed = drafts.flatMap((draft) => draft.renamed);
    await mapSettled([...manifests, ...renamed], (manifest) => transaction.prepare(manifest));
    await syncTreeSets(store, manifests);
    operation.commitPoint();
    await transaction.commit();
    return group;
  }).catch(async (error: unknown) => {
    if (!isDiskFull(error)) throw error;
    const needed = captures.reduce((sum, { bytes }) => sum + bytes, 0);
    throw await ranOutOfSpace(store, manifests[0]?.mounts[0]?.depot ?? MAIN_ROOT, needed);
  });
}

export async function describePublished(
  { store, operation }: OperationScope,
  drafts: Draft[],
  group: CopyGroup,
): Promise<SnapshotResult> {
  const manifests = drafts.map(({ manifest }) => manifest);
  const { id = '', name = '', createdAt = '' } = manifests[0] ?? {};
  return {
    id,
    name,
    createdAt,
    snapshots: await describeAll(store, manifests),
    method: slowestMethod(manifests.map(({ method }) => method)),
    mode: manifests.every((manifest) => manifest.mode === 'freeze') ? 'freeze' : 'stop',
    stopReason: group.stopReason,
    frozenMs: Math.round(group.heldMs),
    touched: operation.touched(),
    ...operation.timing(),
  };
}
