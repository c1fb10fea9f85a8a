// Brings an interrupted or failed restore to one side: all old, or all new.
import { syncBundles } from '../store/tree-set';
import type { Swap, Transaction } from '../store/journal';
import { spendReserveIfFull } from '../store/reserve';
import { releaseStandby } from '../store/standby';
import { readSwap, type Side, type SwapState } from '../store/swap';
import type { Context } from '../context/context';
import type { Store } from '../store/store';
import { stamp } from '../catalog/names';
import { isUp, together } from './containers';
import { awaitReady } from './readiness';
import { currentUsers, move, type Scene } from './exchange';

type Placed = SwapState & { swap: Swap };

const readAll = ({ store, transaction }: Scene): Promise<Placed[]> =>
  together(transaction.intent.swaps, async (swap) => ({ swap, ...(await readSwap(store, swap)) }));

export const hasExchanged = async (scene: Scene): Promise<boolean> =>
  (await readAll(scene)).some(({ side }) => side === 'new');

export async function resumeRestore(
  context: Context,
  store: Store,
  transaction: Transaction,
): Promise<void> {
  const scene = { context, store, transaction };
  const { swaps } = transaction.intent;
  for (const { owner, bundle } of swaps) await releaseStandby(store, owner, bundle);
  const placed = await readAll(scene);
  if (transaction.stage === 'rollback' && !(await isInUse(scene, placed))) {
    // Nobody can say what was written to the new trees while no helper was watching.
    await rollBack(
      scene,
      swaps.map(({ owner }) => owner),
    );
  } else if (placed.some(({ side }) => side === 'new')) {
    await bringTo(scene, 'new');
    await syncBundles(store, transaction.intent.bundles);
    await transaction.advance('commit');
  }
}

/**
 * Puts the old trees back. `keep` names the owners whose new trees may have taken writes, and so
 * become automatic snapshots. False if some could not go back: those are then an undo point.
 */
export async function rollBack(scene: Scene, keep: string[]): Promise<boolean> {
  const { transaction, store } = scene;
  await spendReserveIfFull(store);
  if (transaction.stage !== 'rollback') await transaction.advance('rollback');
  await bringTo(scene, 'old');
  const stuck = (await readAll(scene))
    .filter(({ side }) => side === 'new')
    .map(({ swap }) => swap.owner);
  for (const manifest of await transaction.prepared()) {
    if (stuck.includes(manifest.owner)) continue;
    const name = `rolled-back-${stamp()}`;
    if (keep.includes(manifest.owner))
      await transaction.prepare({ ...manifest, kind: 'automatic', name, group: undefined });
    else await transaction.withdraw(manifest);
  }
  await syncBundles(store, transaction.intent.bundles);
  if (transaction.intent.retire.length > 0) await transaction.amend({ retire: [] });
  await transaction.advance('commit');
  return stuck.length === 0;
}

/** Touches no container that is already running on that side. */
async function bringTo(scene: Scene, side: Side): Promise<void> {
  const placed = await readAll(scene);
  const staying = side === 'old' ? ownersWithNoWayBack(placed) : [];
  const pending = placed
    .filter((each) => each.side !== side && each.movable && !staying.includes(each.swap.owner))
    .map(({ swap }) => swap);
  const lastExchange = Math.max(...placed.map(({ changedAt }) => changedAt));
  const users = (await currentUsers(scene)).filter(
    (user) =>
      isUp(user) && (pending.length > 0 || Date.parse(user.container.startedAt) <= lastExchange),
  );
  await move({ ...scene, operation: undefined }, users, pending);
}

/**
 * Old data is never put into a volume that Docker may be about to delete. And where one of an
 * owner's trees stays out, all do, so that they make a whole undo point.
 */
function ownersWithNoWayBack(placed: Placed[]): string[] {
  return placed
    .filter(({ swap, movable }) => swap.fleeting === true || !movable)
    .map(({ swap }) => swap.owner)
    .filter((owner) => placed.every(({ swap, side }) => swap.owner !== owner || side === 'new'));
}

/** Docker may have started the containers on the new trees since, and they may work after all. */
async function isInUse(scene: Scene, placed: Placed[]): Promise<boolean> {
  if (placed.some(({ side }) => side === 'old')) return false;
  const since = await scene.transaction.advancedAt();
  const up = (await currentUsers(scene)).filter(isUp);
  if (up.length === 0 || up.some(({ container }) => Date.parse(container.startedAt) <= since))
    return false;
  const states = await together(up, (user) =>
    awaitReady(scene.context.docker, user, { since, limitMs: 30_000 }),
  );
  return states.every((state) => state === 'ready');
}
