import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { requireInPlace } from '../discovery/moved-mounts';
import type { Plan } from '../discovery/plan';
import { lockKey } from '../store/locks';
import type { Store } from '../store/store';
import { lockRecovered } from './lock-after-recovery';
import { gatherAround } from './side-roots';

/**
 * Takes locks for a request. Background work under them is cancelled, unless `goals` says that it
 * is making what the request needs: it is then waited for.
 */
export async function lockFor(
  context: Context,
  store: Store,
  operation: Operation,
  keys: string[],
  goals: Map<string, string> = new Map(),
): Promise<Disposable> {
  const giveWay = (key: string): Promise<void> =>
    context.background.cancelAndWait(key, goals.get(key));
  if (keys.some((key) => goals.has(key) && context.background.goalOf(key) === goals.get(key))) {
    operation.enter('copying');
  }
  await abortable(Promise.all(keys.map(giveWay)), operation.signal);
  const held = await lockRecovered(context, store, keys, {
    signal: operation.signal,
    onWait() {
      operation.enter('waiting');
      for (const key of keys) void giveWay(key);
    },
  });
  operation.enter('checking');
  return held;
}

export const lockOwners = (
  context: Context,
  store: Store,
  operation: Operation,
  owners: string[],
): Promise<Disposable> => lockFor(context, store, operation, owners.map(lockKey.owner));

/** What is needed of a plan to take its locks. */
export interface Draft extends Pick<Plan, 'locks' | 'mounts'> {
  goals?: Map<string, string>;
}

/**
 * A plan that was made under its own locks, so that no other operation can outdate it. Which locks
 * those are is learnt from a first plan, unless there is a `guess`.
 */
export async function lockedPlan<P extends Plan & Draft>(
  context: Context,
  store: Store,
  operation: Operation,
  makePlan: () => Promise<P>,
  guess?: Draft,
): Promise<P & Disposable> {
  const placesOf = ({ mounts }: Draft): string =>
    JSON.stringify(mounts.map(({ hostPath, snapshotRoot }) => [hostPath, snapshotRoot]));
  for (let draft = guess ?? (await makePlan()); ;) {
    await gatherAround(context, store, draft.mounts, (key) =>
      lockFor(context, store, operation, [key]),
    );
    const { locks } = draft;
    const held = await lockFor(context, store, operation, locks, draft.goals);
    const release = (): void => held[Symbol.dispose]();
    try {
      const plan = await makePlan();
      if (plan.locks.every((key) => locks.includes(key)) && placesOf(plan) === placesOf(draft)) {
        await Promise.all(plan.targets.map(requireInPlace));
        return { ...plan, [Symbol.dispose]: release };
      }
      draft = plan;
    } catch (error) {
      release();
      throw error;
    }
    release();
  }
}

function abortable(work: Promise<unknown>, signal?: AbortSignal): Promise<unknown> {
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    signal?.addEventListener('abort', () => reject(signal.reason as Error), { once: true });
    work.then(resolve, reject);
  });
}
