// Moving the containers of a restore from one set of trees to the other.
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { findAttached, type AttachedContainer } from '../discovery/attached-containers';
import { listContainers } from '../docker/containers';
import { start, unpause } from '../docker/control';
import { generic } from '../engines/generic';
import type { Transaction } from '../store/journal';
import type { Store } from '../store/store';
import { exchangeAll, type Swap } from '../store/swap';
import { mapSettled } from '../util/map-settled';
import { isUp, priorStateOf } from './containers';
import { awaitReady } from './readiness';
import { requireSafeStop } from './safe-stop';
import { shutDown, stopWrappedServers } from './shut-down';

export interface ExchangeContext {
  context: Context;
  store: Store;
  transaction: Transaction;
  operation?: Operation;
}

export async function currentlyAttached({
  context,
  transaction,
}: ExchangeContext): Promise<AttachedContainer[]> {
  return findAttached(context, await listContainers(context.docker), transaction.intent.swaps);
}

/**
 * Exchanges the trees, and restarts the containers on those that are then live. A running container
 * keeps the directory that it started with, so each shuts down cleanly into the tree that it had.
 * It throws `StopRefused`, before it changes anything, unless every stop is safe.
 * Returns a time before which none of the new servers had started.
 */
export async function exchangeAndRestart(
  exchange: ExchangeContext,
  attachedContainers: AttachedContainer[],
  swaps: Swap[],
  limitMs?: number,
): Promise<number> {
  const { context, store, transaction, operation } = exchange;
  const { docker } = context;
  const up = attachedContainers.filter(isUp);
  await recordPriorStates(transaction, up);
  await mapSettled(up, async (attached) => {
    if (attached.container.state === 'paused') await unpause(docker, attached.container);
    await requireSafeStop(docker, attached);
  });

  // A restart is one request, which Docker completes even if the helper dies. But with several
  // trees or containers, stopping first keeps anyone from seeing a mixture.
  const isAlone = up.length === 1 && transaction.intent.swaps.length === 1;
  const restarted = up.filter(
    ({ container }) => container.autoRemove || (isAlone && container.state !== 'restarting'),
  );
  const stopped = up.filter((attached) => !restarted.includes(attached));
  if (stopped.length > 0) operation?.enter('stopping');
  await mapSettled(stopped, (attached) => shutDown(docker, attached, 'stop', operation));

  await mapSettled(restarted, (attached) => stopWrappedServers(docker, attached));

  operation?.enter('exchanging');
  await exchangeAll(store, swaps);

  if (up.length > 0) operation?.enter('restarting');
  const since = Date.now();
  await mapSettled(restarted, (attached) => shutDown(docker, attached, 'restart', operation));
  const startAgain = async (attached: AttachedContainer): Promise<void> => {
    // Started by someone else, perhaps before the exchange.
    if (await start(docker, attached.container)) return;
    if (attached.engine !== generic) await awaitReady(docker, attached, { limitMs });
    await requireSafeStop(docker, attached);
    await shutDown(docker, attached, 'restart', operation);
  };
  const isDatabase = ({ engine }: AttachedContainer): boolean => engine !== generic;
  const applications = stopped.filter((attached) => !isDatabase(attached));
  await mapSettled(stopped.filter(isDatabase), startAgain);
  // Many an application exits when its database is not there yet.
  if (applications.length > 0) {
    await mapSettled(up.filter(isDatabase), (attached) =>
      awaitReady(docker, attached, { limitMs }),
    );
  }
  await mapSettled(applications, startAgain);
  return since;
}

/** Records containers that are about to be stopped, so that a crash cannot leave them down. */
async function recordPriorStates(
  transaction: Transaction,
  attachedContainers: AttachedContainer[],
): Promise<void> {
  const known = transaction.intent.containers;
  const changed = attachedContainers.filter(({ container }) =>
    known.every(({ id, startedAt }) => id !== container.id || startedAt !== container.startedAt),
  );
  if (changed.length === 0) return;
  const recorded = changed.map((attached) => ({
    ...priorStateOf(attached, true),
    paused:
      known.find(({ id }) => id === attached.container.id)?.paused ??
      attached.container.state === 'paused',
  }));
  const others = known.filter(({ id }) => !recorded.some((each) => each.id === id));
  await transaction.amend({ containers: [...others, ...recorded] });
}
