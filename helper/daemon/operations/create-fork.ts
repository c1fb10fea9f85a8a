import type { ForkResult, Params } from '../../protocol';
import type { Operation } from '../context/operation';
import { groupOfFork } from '../forks/hold';
import { findParent } from '../forks/parent';
import { HelperContext } from './context';

export async function createFork(
  context: HelperContext,
  params: Params<'createFork'>,
  operation: Operation,
): Promise<ForkResult> {
  using store = await context.openStore();
  const forks = context.forks;
  const snapshot = params.empty ? undefined : { name: params.snapshot };
  const parent = await findParent(context, store, operation, params, snapshot);
  const fork = await forks.create(operation, parent, params);
  // With no snapshot, it needs something else to go back to.
  if (params.empty && params.like === undefined)
    await fork.exclusively(() => fork.keepAsSource(groupOfFork(fork, operation)));
  return { ...fork.info, ...operation.timing() };
}
