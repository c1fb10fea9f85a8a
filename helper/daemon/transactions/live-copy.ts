// Copying live data while its writers are held still.
import { RewindError } from '../../protocol';
import { Context } from '../context/context';
import type { OperationScope } from '../context/scope';
import { mountsUsing, type AttachedContainer } from '../discovery/attached-containers';
import { containerChanged, makePlan, type Plan, type Target } from '../discovery/plan';
import { inspectContainer, listContainers } from '../docker/containers';
import { CopyGroup, type CopyGroupOptions } from '../servers/copy-group';
import type { Member } from '../servers/member';
import { isUp, priorStateOf } from '../servers/prior-state';
import { Directory } from '../store/directory';
import type { Intent } from '../store/journal';
import { lockKey } from '../store/locks';
import type { Copy } from '../store/trees';
import { mapSettled } from '../util/map-settled';
import { ResourceStack } from '../util/resource-stack';
import type { Work } from './exchange';
import { lockedPlan } from './locks';
import { inTransaction } from './recovery';

export const writersOf = ({ attachedContainers }: Plan): AttachedContainer[] =>
  attachedContainers.filter((writer) => writer.writes && isUp(writer));

/** What the journal must say before a copy of this plan's data begins. */
export const copyIntent = (plan: Plan): Pick<Intent, 'locks' | 'containers'> => ({
  locks: plan.locks,
  containers: writersOf(plan).map(({ container }) => priorStateOf(container)),
});

export type CopyRequest = Pick<CopyGroupOptions, 'mode' | 'caller' | 'noun'>;

export const groupForCopy = (
  { context, operation, transaction }: Work & OperationScope,
  plan: Plan,
  options: CopyRequest,
): CopyGroup =>
  new CopyGroup(context, operation, writersOf(plan), {
    ...options,
    targets: plan.targets.map(({ database }) => database.container.id),
    record: (states) => transaction.record(states),
    verify: (members) => requireUndisturbed(context, plan, members),
  });

/** Someone else may have started, stopped or replaced a container during the copy. */
async function requireUndisturbed(
  { docker }: Context,
  { attachedContainers, mounts }: Plan,
  members: Member[],
): Promise<void> {
  const all = await listContainers(docker);
  for (const { container } of attachedContainers.filter(({ writes }) => writes)) {
    const member = members.find((each) => each.container.id === container.id);
    const expected =
      !member || member.isStopped ? 'stopped' : member.isPaused ? 'paused' : 'running';
    const now = await inspectContainer(docker, container.id);
    if (!now) throw containerChanged(container.name, 'removed');
    if (now.state !== expected)
      throw containerChanged(container.name, now.state === 'stopped' ? 'stopped' : 'started');
    const mayHaveLooped = container.state !== 'stopped' && now.state === 'stopped';
    if (now.startedAt !== container.startedAt && !mayHaveLooped)
      throw containerChanged(container.name, 'restarted');
  }
  for (const other of all) {
    const isKnown = attachedContainers.some(({ container }) => container.id === other.id);
    if (other.state === 'stopped' || isKnown) continue;
    if ((await mountsUsing(docker, other, mounts)).some(({ writable }) => writable))
      throw containerChanged(other.name, 'started');
  }
}

/** A consistent copy of one container's data that is no snapshot. Nothing is ever stopped for it. */
export interface LiveCopy extends Disposable {
  target: Target;
  /** True if something had to be frozen, which makes the copies crash images. `noun` is for warnings. */
  complete(sources: Directory[], copies: Copy[], noun: string): Promise<boolean>;
}

/** No restore changes the data until the result is disposed of. */
export async function lockForCopy(
  scope: OperationScope,
  selector: { container: string; folder?: string },
): Promise<LiveCopy> {
  const { operation } = scope;
  using held = new ResourceStack();
  const plan = held.add(
    await lockedPlan(scope, async () => {
      const made = await makePlan(scope, selector);
      // Taking an owner's lock would cancel the making of its standby.
      const owners = made.targets.map(({ owner }) => lockKey.owner(owner));
      return { ...made, locks: made.locks.filter((key) => !owners.includes(key)) };
    }),
  );
  const [target] = plan.targets;
  if (!target || writersOf(plan).some(({ container }) => container.state === 'restarting'))
    throw new RewindError(
      'databaseNotReady',
      `${selector.container} keeps restarting.`,
      'See its log.',
    );

  const complete: LiveCopy['complete'] = async (sources, copies, noun) => {
    const group = await inTransaction(scope, copyIntent(plan), async (work) => {
      const writers = groupForCopy(work, plan, { mode: 'freeze', noun });
      await writers.flush();
      operation.enter('copying');
      for (const copy of copies) await copy.prepare(operation.job());
      await writers.copy(sources, () => mapSettled(copies, (copy) => copy.finish(operation.job())));
      await work.transaction.commit();
      return writers;
    });
    await group.awaitHealthy();
    return group.members.length > 0;
  };
  return held.moveInto({ target, complete });
}
