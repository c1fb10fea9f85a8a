// Brings an interrupted or failed restore to a whole state: all trees old, or all new.
import { timestamp } from '../catalog/names';
import type { Context } from '../context/context';
import { findAttached, type AttachedContainer } from '../discovery/attached-containers';
import { listContainers } from '../docker/containers';
import type { Transaction } from '../store/journal';
import { spendReserveIfFull } from '../store/reserve';
import { releaseStandby } from '../store/standby';
import type { Store } from '../store/store';
import { exchangeAll, readSwap, type LiveTree, type Swap, type SwapState } from '../store/swap';
import { syncTreeSets } from '../store/tree-set';
import { mapSettled } from '../util/map-settled';
import { isUp } from './containers';
import { awaitReady, isAnswering } from './readiness';
import { NetworkGone, Restarting } from './restart';
import { giveUpReloading, resumeSuspended } from './resume-suspended';
import { StopRefused } from './safe-stop';
import { exchangeBy, type ExchangeContext } from './strategy';

type Placed = SwapState & { swap: Swap };

const readAll = ({ store, transaction }: ExchangeContext): Promise<Placed[]> =>
  mapSettled(transaction.intent.swaps, async (swap) => ({
    swap,
    ...(await readSwap(store, swap)),
  }));

const currentlyAttached = async ({
  context,
  transaction,
}: ExchangeContext): Promise<AttachedContainer[]> =>
  findAttached(context, await listContainers(context.docker), transaction.intent.swaps);

export const hasExchanged = async (exchange: ExchangeContext): Promise<boolean> =>
  (await readAll(exchange)).some(({ liveTree }) => liveTree === 'new');

export async function resumeRestore(
  context: Context,
  store: Store,
  transaction: Transaction,
): Promise<void> {
  const exchange = { context, store, transaction };
  const { swaps } = transaction.intent;
  for (const { owner, bundle: treeSet } of swaps) await releaseStandby(store, owner, treeSet);
  const placed = await readAll(exchange);
  if (transaction.stage === 'rollback' && !(await isInUse(exchange, placed))) {
    // Nobody can say what was written to the new trees while no helper was watching.
    await rollBack(
      exchange,
      swaps.map(({ owner }) => owner),
    );
  } else if (placed.some(({ liveTree }) => liveTree === 'new')) {
    try {
      await bringTo(exchange, 'new');
    } catch (error) {
      if (error instanceof StopRefused && (await backOut(exchange))) return;
      throw error;
    }
    await syncTreeSets(store, transaction.intent.bundles);
    await transaction.advance('commit');
  }
}

/**
 * For a restore that exchanged trees, and whose servers still run on the old ones and may no longer
 * be stopped: puts those back under them. False if anything may have run on the new trees.
 */
async function backOut(exchange: ExchangeContext): Promise<boolean> {
  const exchanged = (await readAll(exchange)).filter(({ liveTree }) => liveTree === 'new');
  const firstExchange = Math.min(...exchanged.map(({ changedAt }) => changedAt));
  const isUnused = async (): Promise<boolean> =>
    (await currentlyAttached(exchange)).every(
      ({ container }) => Date.parse(container.startedAt) < firstExchange,
    );
  const { store, transaction } = exchange;
  if (transaction.stage !== 'intent' || exchanged.some(({ movable }) => !movable)) return false;
  if (exchanged.some(({ swap }) => swap.inPlace ?? swap.reloaded)) return false;
  if (!(await isUnused())) return false;
  const swaps = exchanged.map(({ swap }) => swap);
  await exchangeAll(store, swaps);
  if (await isUnused()) return true;
  await exchangeAll(store, swaps);
  return false;
}

/**
 * Puts the old trees back. `keep` names the owners whose new trees may have taken writes, and so
 * become automatic snapshots. Trees that cannot go back become an undo point: it then says why,
 * worded to follow "because".
 */
export async function rollBack(
  exchange: ExchangeContext,
  keep: string[],
): Promise<string | undefined> {
  const { transaction, store } = exchange;
  await spendReserveIfFull(store);
  await resumeSuspended(exchange);
  if (transaction.stage !== 'rollback') await transaction.advance('rollback');
  let obstacle = 'its volume is gone or goes with the container';
  try {
    await bringTo(exchange, 'old');
  } catch (error) {
    if (!(error instanceof StopRefused)) throw error;
    if ((await readAll(exchange)).some(({ liveTree }) => liveTree === 'old')) throw error;
    obstacle = `${error.container} cannot be stopped again (${error.reason})`;
  }
  const stuck = (await readAll(exchange))
    .filter(({ liveTree }) => liveTree === 'new')
    .map(({ swap }) => swap.owner);
  for (const manifest of await transaction.prepared()) {
    if (stuck.includes(manifest.owner)) continue;
    const name = `rolled-back-${timestamp()}`;
    if (keep.includes(manifest.owner))
      await transaction.prepare({
        ...manifest,
        kind: 'automatic',
        name,
        group: undefined,
        undo: undefined,
      });
    else await transaction.withdraw(manifest);
  }
  await syncTreeSets(store, transaction.intent.bundles);
  if (transaction.intent.retire.length > 0) await transaction.amend({ retire: [] });
  await transaction.advance('commit');
  return stuck.length === 0 ? undefined : obstacle;
}

/** Makes those trees live. A container that already runs on them is not touched. */
async function bringTo(exchange: ExchangeContext, liveTree: LiveTree): Promise<void> {
  const isLeftToDo = ({ swap, liveTree: now }: Placed): boolean => !!swap.inPlace && now === 'old';
  if (liveTree === 'old' || (await readAll(exchange)).some(isLeftToDo))
    await giveUpReloading(exchange);
  const placed = await readAll(exchange);
  const reloaded = exchange.transaction.intent.containers.filter(({ signalled }) => signalled);
  const staying = liveTree === 'old' ? ownersWithNoWayBack(placed) : [];
  const pending = placed
    .filter(
      (each) => each.liveTree !== liveTree && each.movable && !staying.includes(each.swap.owner),
    )
    .map(({ swap }) => swap);
  const lastExchange = Math.max(...placed.map(({ changedAt }) => changedAt));
  const attachedContainers = (await currentlyAttached(exchange)).filter(
    (attached) =>
      isUp(attached) &&
      !reloaded.some(({ id }) => id === attached.container.id) &&
      (pending.length > 0 || Date.parse(attached.container.startedAt) <= lastExchange),
  );
  await exchangeBy([
    new Restarting({ ...exchange, operation: undefined }, attachedContainers, pending),
  ]).catch((error: unknown) => {
    // The trees are where they should be. A database that does not start must not hold up the end.
    if (!(error instanceof NetworkGone)) throw error;
  });
}

/**
 * Owners whose restore cannot be reversed, because a volume is gone or Docker may be about to
 * delete it. None of their trees goes back, so that together they make a whole undo point.
 */
function ownersWithNoWayBack(placed: Placed[]): string[] {
  return placed
    .filter(({ swap, movable }) => swap.fleeting === true || !movable)
    .map(({ swap }) => swap.owner)
    .filter((owner) =>
      placed.every(({ swap, liveTree }) => swap.owner !== owner || liveTree === 'new'),
    );
}

/** Docker may have started the containers on the new trees since, and they may work after all. */
async function isInUse(exchange: ExchangeContext, placed: Placed[]): Promise<boolean> {
  if (placed.some(({ liveTree }) => liveTree === 'old')) return false;
  const since = await exchange.transaction.advancedAt();
  const up = (await currentlyAttached(exchange)).filter(isUp);
  if (up.length === 0 || up.some(({ container }) => Date.parse(container.startedAt) <= since))
    return false;
  const states = await mapSettled(up, (attached) =>
    awaitReady(exchange.context.docker, attached, { limitMs: 30_000 }),
  );
  return states.every(isAnswering);
}
