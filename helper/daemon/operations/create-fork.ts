import { groupOfFork } from '../forks/hold';
import { findParent } from '../forks/parent';
import type { StoreVerb } from './context';

export const createFork: StoreVerb<'createFork'> = async (scope, params) => {
  const { context, operation } = scope;
  const forks = context.forks;
  const snapshot = params.empty ? undefined : { name: params.snapshot };
  const parent = await findParent(scope, params, snapshot);
  const fork = await forks.create(operation, parent, params);
  // With no snapshot, it needs something else to go back to.
  if (params.empty && params.like === undefined)
    await fork.exclusively(() => fork.keepAsSource(groupOfFork(fork, operation)));
  return { ...fork.info, ...operation.timing() };
};
