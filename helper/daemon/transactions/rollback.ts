// Brings an interrupted or failed restore to a whole state: all trees old, or all new.
import { hasCode, RewindError } from '../../protocol';
import { timestamp } from '../catalog/names';
import { Operation } from '../context/operation';
import type { OperationScope } from '../context/scope';
import { findAttached, type AttachedContainer } from '../discovery/attached-containers';
import { ownerOf } from '../discovery/owner';
import { listContainers } from '../docker/containers';
import { Member } from '../servers/member';
import { isUp, restorePriorStates } from '../servers/prior-state';
import { awaitReady, isAnswering } from '../servers/readiness';
import { StopRefused } from '../servers/safe-stop';
import { reportPorts } from '../servers/side-effects';
import { spendReserveIfFull } from '../store/reserve';
import { releaseStandby } from '../store/standby';
import { exchangeAll, readSwap, type LiveTree, type Swap, type SwapState } from '../store/swap';
import { syncTreeSets } from '../store/tree-set';
import { mapSettled } from '../util/map-settled';
import { exchangeUnder, giveUpReloading, type Work } from './exchange';
import { resumeSignalled } from './suspended';

type SwapNow = SwapState & { swap: Swap };

const readAll = ({ store, transaction }: Work): Promise<SwapNow[]> =>
  mapSettled(transaction.intent.swaps, async (swap) => ({
    swap,
    ...(await readSwap(store, swap)),
  }));

const currentlyAttached = async ({ context, transaction }: Work): Promise<AttachedContainer[]> =>
  findAttached(context, await listContainers(context.docker), transaction.intent.swaps);

/** After a failed restore: puts the old trees back if any were exchanged. Gives the error to report. */
export async function takeBack(
  work: Work & OperationScope,
  members: Member[],
  error: unknown,
): Promise<unknown> {
  const { operation } = work;
  const { docker } = work.context;
  if (hasCode(error, 'dockerUnavailable')) return error;
  if ((await readAll(work)).every(({ liveTree }) => liveTree === 'old')) return error;
  operation.enter('rollingBack');
  // A server that runs may have taken writes, whatever the readiness check made of it.
  const running = (await listContainers(docker)).filter(({ state }) => state === 'running');
  const mayHaveWritten = work.transaction.intent.swaps
    .map(({ owner }) => owner)
    .filter((owner) =>
      [
        ...running,
        ...members.flatMap(({ readiness, container }) => (readiness ? container : [])),
      ].some((container) => ownerOf(container).owner === owner),
    );
  const obstacle = await rollBack(work, mayHaveWritten);
  if (!(error instanceof RewindError)) return error;
  const outcome = obstacle
    ? `The previous data is kept as an undo point, since ${obstacle}.`
    : 'The previous data is back in place.';
  const message = [error.message, outcome, ...(await reportPorts(docker, operation, members))];
  return new RewindError(error.code, message.join(' '), error.hint, error.details);
}

/** After a crash: finishes the restore if it had exchanged anything, or finishes its rollback. */
export async function resumeRestore(work: Work): Promise<void> {
  const { store, transaction } = work;
  const { swaps } = transaction.intent;
  for (const { owner, bundle: treeSet } of swaps) await releaseStandby(store, owner, treeSet);
  const states = await readAll(work);
  if (transaction.stage === 'rollback' && !(await isInUse(work, states))) {
    // Nobody can say what was written to the new trees while no helper was watching.
    await rollBack(
      work,
      swaps.map(({ owner }) => owner),
    );
  } else if (states.some(({ liveTree }) => liveTree === 'new')) {
    try {
      await bringTo(work, 'new');
    } catch (error) {
      if (error instanceof StopRefused && (await backOut(work))) return;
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
async function backOut(work: Work): Promise<boolean> {
  const exchanged = (await readAll(work)).filter(({ liveTree }) => liveTree === 'new');
  const firstExchange = Math.min(...exchanged.map(({ changedAt }) => changedAt));
  const isUnused = async (): Promise<boolean> =>
    (await currentlyAttached(work)).every(
      ({ container }) => Date.parse(container.startedAt) < firstExchange,
    );
  const { store, transaction } = work;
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
 * become automatic snapshots. Trees that cannot go back become an undo point, and the result
 * then says why, worded to follow "because".
 */
async function rollBack(work: Work, keep: string[]): Promise<string | undefined> {
  const { transaction, store } = work;
  await spendReserveIfFull(store);
  // This comes first, so that a restore which was reported as failed is never finished later.
  if (transaction.stage !== 'rollback') await transaction.advance('rollback');
  await resumeSignalled(work);
  let obstacle = 'its volume is gone or goes with the container';
  try {
    await bringTo(work, 'old');
  } catch (error) {
    if (!(error instanceof StopRefused)) throw error;
    if ((await readAll(work)).some(({ liveTree }) => liveTree === 'old')) throw error;
    obstacle = `${error.container} cannot be stopped again (${error.reason})`;
  }
  const stuck = (await readAll(work))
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

/** Makes the old or the new trees live. A container that already runs on them is not touched. */
async function bringTo(work: Work, liveTree: LiveTree): Promise<void> {
  const isLeftToDo = ({ swap, liveTree: now }: SwapNow): boolean => !!swap.inPlace && now === 'old';
  if (liveTree === 'old' || (await readAll(work)).some(isLeftToDo)) await giveUpReloading(work);
  const states = await readAll(work);
  const reloaded = work.transaction.intent.containers.filter(({ signalled }) => signalled);
  const staying = liveTree === 'old' ? ownersWithNoWayBack(states) : [];
  const pending = states
    .filter(
      (each) => each.liveTree !== liveTree && each.movable && !staying.includes(each.swap.owner),
    )
    .map(({ swap }) => swap);
  const lastExchange = Math.max(...states.map(({ changedAt }) => changedAt));
  const members = (await currentlyAttached(work))
    .filter(
      (attached) =>
        isUp(attached) &&
        !reloaded.some(({ id }) => id === attached.container.id) &&
        (pending.length > 0 || Date.parse(attached.container.startedAt) <= lastExchange),
    )
    .map((attached) => new Member(attached, 'recover'));
  await exchangeUnder(work, new Operation(), members, 'recover', {
    only: (swap) => pending.some(({ hostPath }) => hostPath === swap.hostPath),
    beforeStart: () => startNetworkOwners(work, members),
  });
}

/** A member cannot start while the container whose network it shares is down, as after bad data. */
async function startNetworkOwners(
  { context, transaction }: Work,
  members: Member[],
): Promise<void> {
  const containers = members.map(({ container }) => container);
  const owners = transaction.intent.containers.filter(
    ({ id }) =>
      containers.some(({ networkOf }) => networkOf === id) &&
      !containers.some((each) => each.id === id),
  );
  await restorePriorStates(
    context.docker,
    owners.map((prior) => ({ ...prior, paused: false })),
  );
}

/**
 * Owners whose restore cannot be reversed, because a volume is gone or Docker may be about to
 * delete it. None of their trees goes back, so that together they make a whole undo point.
 */
function ownersWithNoWayBack(states: SwapNow[]): string[] {
  return states
    .filter(({ swap, movable }) => swap.fleeting === true || !movable)
    .map(({ swap }) => swap.owner)
    .filter((owner) =>
      states.every(({ swap, liveTree }) => swap.owner !== owner || liveTree === 'new'),
    );
}

/** Docker may have started the containers on the new trees since, and they may work after all. */
async function isInUse(work: Work, states: SwapNow[]): Promise<boolean> {
  if (states.some(({ liveTree }) => liveTree === 'old')) return false;
  const since = await work.transaction.advancedAt();
  const up = (await currentlyAttached(work)).filter(isUp);
  if (up.length === 0 || up.some(({ container }) => Date.parse(container.startedAt) <= since))
    return false;
  const outcomes = await mapSettled(up, (attached) =>
    awaitReady(work.context, attached, { limitMs: 30_000 }),
  );
  return outcomes.every(isAnswering);
}
