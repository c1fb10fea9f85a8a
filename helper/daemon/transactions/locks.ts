// Taking the locks that an operation needs, once whatever a dead helper left under them is recovered.
import { setTimeout as sleep } from 'node:timers/promises';
import type { OperationScope, Scope } from '../context/scope';
import { requireMountsNotMoved } from '../discovery/moved-mounts';
import type { Plan } from '../discovery/plan';
import { readJournal } from '../store/journal';
import { acquireLocks, lockKey } from '../store/locks';
import { ResourceStack } from '../util/resource-stack';
import { recoverTransaction } from './recovery';
import { moveTreesNear } from './side-roots';

export async function lockRecovered(
  scope: Scope,
  keys: string[],
  options: { signal?: AbortSignal; onWait?: () => void },
): Promise<Disposable> {
  for (;;) {
    using locks = new ResourceStack();
    locks.add(await acquireLocks(scope.store, keys, options));
    const open = await readJournal(scope.store);
    const abandoned = open.find(({ intent }) => intent.locks.some((key) => keys.includes(key)));
    if (!abandoned) return locks.moveInto({});
    locks[Symbol.dispose]();
    await recoverTransaction(scope, abandoned.id);
    await sleep(20, undefined, { signal: options.signal });
  }
}

/**
 * Takes locks for a request. Background work under them is cancelled, unless `goals` says that it
 * is making what the request needs: it is then waited for.
 */
export async function lockFor(
  scope: OperationScope,
  keys: string[],
  goals: Map<string, string> = new Map(),
): Promise<Disposable> {
  const { context, operation } = scope;
  const endJob = (key: string): Promise<void> =>
    context.background.cancelAndWait(key, goals.get(key));
  if (keys.some((key) => goals.has(key) && context.background.goalOf(key) === goals.get(key))) {
    operation.enter('copying');
  }
  await abortable(Promise.all(keys.map(endJob)), operation.signal);
  const held = await lockRecovered(scope, keys, {
    signal: operation.signal,
    onWait() {
      operation.enter('waiting');
      for (const key of keys) void endJob(key);
    },
  });
  operation.enter('checking');
  return held;
}

export const lockOwners = (scope: OperationScope, owners: string[]): Promise<Disposable> =>
  lockFor(scope, owners.map(lockKey.owner));

/** What is needed of a plan to take its locks. */
export interface LockNeeds extends Pick<Plan, 'locks' | 'mounts'> {
  goals?: Map<string, string>;
}

/**
 * A plan that was made under its own locks, so that no other operation can outdate it. Which locks
 * those are is learnt from a first plan, unless there is a `guess`.
 */
export async function lockedPlan<P extends Plan & LockNeeds>(
  scope: OperationScope,
  makePlan: () => Promise<P>,
  guess?: LockNeeds,
): Promise<P & Disposable> {
  const placesOf = ({ mounts }: LockNeeds): string =>
    JSON.stringify(mounts.map(({ hostPath, snapshotRoot }) => [hostPath, snapshotRoot]));
  for (let draft = guess ?? (await makePlan()); ;) {
    await moveTreesNear(scope, draft.mounts, (key) => lockFor(scope, [key]));
    const { locks } = draft;
    using held = new ResourceStack();
    held.add(await lockFor(scope, locks, draft.goals));
    const plan = await makePlan();
    if (plan.locks.every((key) => locks.includes(key)) && placesOf(plan) === placesOf(draft)) {
      await Promise.all(plan.targets.map(requireMountsNotMoved));
      return held.moveInto(plan);
    }
    draft = plan;
  }
}

function abortable(work: Promise<unknown>, signal?: AbortSignal): Promise<unknown> {
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    signal?.addEventListener('abort', () => reject(signal.reason as Error), { once: true });
    work.then(resolve, reject);
  });
}
