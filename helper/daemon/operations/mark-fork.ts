import type { Params, Results } from '../../protocol';
import type { Operation } from '../context/operation';
import { groupOfFork } from '../forks/hold';
import { HelperContext } from './context';

export function markFork(
  context: HelperContext,
  params: Params<'markFork'>,
  operation: Operation,
): Promise<Results['markFork']> {
  const fork = context.forks.require(params.fork);
  return fork.exclusively(async () => {
    if (!fork.isUsed) return { marked: false, interrupted: false };
    const group = groupOfFork(fork, operation);
    await fork.mark(group, params.keep);
    return { marked: true, interrupted: group.using('restart').length > 0 };
  });
}
