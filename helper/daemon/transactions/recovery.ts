// Running a transaction, and ending one that failed or whose helper died.
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../../protocol';
import type { Context } from '../context/context';
import { Operation } from '../context/operation';
import type { Scope } from '../context/scope';
import { examineLeniently } from '../discovery/attached-containers';
import { Docker } from '../docker/client';
import { inspectContainer, type Container } from '../docker/containers';
import { awaitContainer, restorePriorStates } from '../servers/prior-state';
import { awaitReady } from '../servers/readiness';
import { StopRefused } from '../servers/safe-stop';
import { stopSafely } from '../servers/shut-down';
import { findDependants, rejoinNetworks } from '../servers/side-effects';
import { isHalfStopped, resumeWrappers } from '../servers/wrappers';
import { readJournal, Transaction, type PriorState } from '../store/journal';
import { acquireLocks, lockKey } from '../store/locks';
import { spendReserveIfFull } from '../store/reserve';
import { mapSettled } from '../util/map-settled';
import type { Work } from './exchange';
import { resumeRestore } from './rollback';
import { resumeSignalled } from './suspended';

const RETRY_EVERY_MS = 1000;
const RETRIES = 3000;

/** Does nothing if its operation is still running. If another helper is recovering it, this waits. */
export async function recoverTransaction({ context, store }: Scope, id: string): Promise<void> {
  using _turn = await acquireLocks(store, [lockKey.recovery(id)]);
  using transaction = await Transaction.adopt(store, id);
  if (!transaction) return;
  const { locks, containers } = transaction.intent;
  using _held = await acquireLocks(store, locks);
  context.log(`Recovering transaction ${id} from "${transaction.stage}"`);
  await spendReserveIfFull(store);
  const work = { context, store, transaction };
  await resumeSignalled(work);
  if (transaction.stage !== 'commit') {
    await mapSettled(containers, (prior) => finishStopping(context, prior));
  }
  await conclude(work);
}

/** Two restarts at once can make Docker remove a --rm container, so a dead helper's is waited for. */
const awaitRestart = (docker: Docker, container: Container): Promise<boolean> =>
  awaitContainer(docker, container, (now) => now?.startedAt !== container.startedAt);

async function notYetStopped(
  { docker }: Context,
  prior: PriorState,
): Promise<Container | undefined> {
  const container = prior.stopping ? await inspectContainer(docker, prior.id) : undefined;
  return container?.state === 'running' && container.startedAt === prior.startedAt
    ? container
    : undefined;
}

/** Docker carries on with a stop when its client dies, and would leave the container down. */
async function finishStopping(context: Context, prior: PriorState): Promise<void> {
  const container = await notYetStopped(context, prior);
  if (!container || (container.autoRemove && (await awaitRestart(context.docker, container))))
    return;
  // Docker would delete a --rm container that cannot start because its network's owner is down.
  if (container.autoRemove && container.networkOf) return;
  await stopIfSafe(context, container);
}

/** A stop that is refused now was refused to the dead helper too, which then asked for none. */
async function stopIfSafe(context: Context, container: Container): Promise<void> {
  const { docker } = context;
  const attached = await examineLeniently(context, container);
  try {
    await stopSafely(docker, attached, container.autoRemove ? 'restart' : 'stop');
  } catch (error) {
    if (!(error instanceof StopRefused)) throw error;
    await resumeWrappers(docker, container);
  }
}

async function conclude(work: Work): Promise<void> {
  const { context, transaction } = work;
  const { docker } = context;
  const { swaps } = transaction.intent;
  if (swaps.length > 0 && transaction.stage !== 'commit') await resumeRestore(work);
  const { containers } = transaction.intent;
  await mapSettled(containers, async (prior) => {
    const container = await notYetStopped(context, prior);
    if (container && (await isHalfStopped(docker, container))) await stopIfSafe(context, container);
  });
  await restorePriorStates(docker, containers);
  await mapSettled(containers, async ({ id, stopping, signalled }) => {
    const container = stopping || signalled ? await inspectContainer(docker, id) : undefined;
    if (container?.state !== 'running') return;
    await awaitReady(context, await examineLeniently(context, container), { limitMs: 10_000 });
  });
  const stopped = containers.filter(({ stopping }) => stopping).map(({ id }) => id);
  const dependants = await findDependants(docker, stopped);
  // The dead helper may have asked for the same restart.
  await mapSettled(
    dependants.filter(({ container }) => container.autoRemove),
    ({ container }) => awaitRestart(docker, container),
  );
  const operation = new Operation();
  await rejoinNetworks(context, operation, dependants);
  for (const warning of operation.timing().warnings) context.log(warning);
  await transaction.end();
}

/**
 * Begins a transaction and runs `steps`, which must commit it. If they fail, everything is put back:
 * at once if Docker answers, and otherwise as soon as it does. The caller holds `intent.locks`.
 */
export async function inTransaction<S extends Scope, T>(
  scope: S,
  intent: Parameters<typeof Transaction.begin>[1],
  steps: (work: S & Work) => Promise<T>,
): Promise<T> {
  const { context, store } = scope;
  using transaction = await Transaction.begin(store, intent);
  const work = { ...scope, transaction };
  try {
    return await steps(work);
  } catch (error) {
    try {
      if (hasCode(error, 'dockerUnavailable')) throw error;
      if (!transaction.ended) {
        await resumeSignalled(work);
        await conclude(work);
      }
    } catch (failure) {
      context.log(`Transaction ${transaction.id} stays open`, failure);
      recoverLater(context);
    }
    throw error;
  }
}

/** Recovers all that is abandoned. Callers that arrive meanwhile share the one run. */
export function recoverAll(context: Context): Promise<void> {
  const run = async (): Promise<void> => {
    using store = await context.openStore();
    await mapSettled(await readJournal(store), ({ id }) =>
      recoverTransaction({ context, store }, id),
    );
  };
  return (context.recovery ??= run().finally(() => (context.recovery = undefined)));
}

export function recoverLater(context: Context): void {
  context.background.start('recovery', async ({ signal }) => {
    for (let tries = 1; ; tries++) {
      await sleep(RETRY_EVERY_MS, undefined, { signal });
      try {
        await recoverAll(context);
        return;
      } catch (error) {
        if (tries >= (hasCode(error, 'dockerUnavailable') ? RETRIES : 5)) throw error;
      }
    }
  });
}
