// Exchanging live data under its servers. A restore and its recovery both do it with this code.
import { Operation } from '../context/operation';
import type { Scope } from '../context/scope';
import { ownerOf } from '../discovery/owner';
import { containerChanged } from '../discovery/plan';
import type { Purpose } from '../servers/choose';
import { ServerGroup, type GroupOptions } from '../servers/group';
import type { Member } from '../servers/member';
import { Transaction, type PriorState } from '../store/journal';
import { asWholeSwap, exchangeAll, exchangeInPlace, type Swap } from '../store/swap';
import { mapSettled } from '../util/map-settled';

/** An open transaction, and what its steps need. */
export interface Work extends Scope {
  transaction: Transaction;
}

export interface ExchangeOptions extends GroupOptions {
  /** Picks from the journal's swaps. Default: all of them. */
  only?: (swap: Swap) => boolean;
  /** What must be on the disk before the first exchange. Servers are halted meanwhile. */
  journalled?: Promise<void>;
  /** Runs after the exchanges, before any server starts. */
  beforeStart?: () => Promise<void>;
  /** Runs while the servers start. Nothing writes to the old trees by then. */
  meanwhile?: () => Promise<unknown>;
}

/** Holds the members still, carries out the journal's swaps, and starts them on the other trees. */
export async function exchangeUnder(
  work: Work,
  operation: Operation,
  members: Member[],
  purpose: Exclude<Purpose, 'copy'>,
  { only = () => true, journalled, beforeStart, meanwhile, ...options }: ExchangeOptions = {},
): Promise<void> {
  const { context, store, transaction } = work;
  const memberOf = ({ owner }: Swap): Member | undefined =>
    members.find(({ container, server }) => server && ownerOf(container).owner === owner);
  const record = async (states: PriorState[]): Promise<void> => {
    // A halt that turns out to be needless costs little, and a stop does not.
    if (states.some(({ stopping }) => stopping)) await journalled;
    const inPlace = transaction.intent.swaps.filter((swap) => swap.inPlace);
    if (inPlace.some((swap) => memberOf(swap)?.method === 'restart')) await giveUpReloading(work);
    await transaction.record(states);
  };
  const exchange = async (): Promise<void> => {
    await journalled;
    operation.enter('exchanging');
    const swaps = transaction.intent.swaps.filter(only);
    const whole = swaps.filter(({ inPlace }) => !inPlace);
    await mapSettled(swaps, async (swap) => {
      if (whole.includes(swap)) return;
      await requireHalted(memberOf(swap));
      await exchangeInPlace(store, swap, () => requireHalted(memberOf(swap)));
    });
    await exchangeAll(store, whole);
    await beforeStart?.();
  };
  const isOneExchange = transaction.intent.swaps.length === 1;
  const group = new ServerGroup(context, operation, members, purpose, {
    ...options,
    record,
    isOneExchange,
  });
  await mapSettled([journalled, group.during(exchange, { meanwhile })], async (each) => each);
}

/** Its container may have been killed and started again, or its server resumed by someone else. */
async function requireHalted(member?: Member): Promise<void> {
  if (!member?.server) throw new Error('An exchange in place has no halted server');
  const { control, server } = member.server;
  if (!(await control.isSuspended(server.process)))
    throw containerChanged(member.container.name, 'restarted');
}

/** Rewrites the journal so that what is left to do is done by whole trees, and by restarts. */
export async function giveUpReloading({ store, transaction }: Work): Promise<void> {
  const { swaps, containers } = transaction.intent;
  if (!swaps.some(({ inPlace }) => inPlace)) return;
  await transaction.amend({
    swaps: await mapSettled(swaps, (swap) => asWholeSwap(store, swap)),
    containers: containers.map((prior) => ({ ...prior, stopping: true, signalled: undefined })),
  });
}
