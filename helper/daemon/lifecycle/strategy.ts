// Moving the containers of a restore from one set of trees to the other.
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import type { Transaction } from '../store/journal';
import type { Store } from '../store/store';
import { mapSettled } from '../util/map-settled';

export interface ExchangeContext {
  context: Context;
  store: Store;
  transaction: Transaction;
  operation?: Operation;
}

/**
 * How some running containers come to use other data. There are two: reloading their servers in
 * place (reload.ts), and restarting them (restart.ts). One restore may use both, each for its own
 * containers and trees, so each step is taken by all strategies before the next begins.
 *
 * None has a step for going back. The journal says enough for that, and recovery does it.
 */
export interface Strategy {
  /** Throws if going on could lose data. No server has been interrupted yet. */
  prepare(): Promise<void>;
  /** Has the servers let go of the old data, unless they can keep it through the exchange. */
  release(): Promise<void>;
  exchange(): Promise<void>;
  /** Has them start on the new data. Nothing writes to the old after this. */
  resume(): Promise<void>;
}

/** `meanwhile` is work that need only be done before the first exchange. */
export async function exchangeBy(
  strategies: Strategy[],
  meanwhile: Promise<void> = Promise.resolve(),
): Promise<void> {
  const take = async (...steps: (keyof Strategy)[]): Promise<void> => {
    for (const step of steps) for (const strategy of strategies) await strategy[step]();
  };
  await mapSettled([meanwhile, take('prepare', 'release')], (work) => work);
  await take('exchange', 'resume');
}
