import { groupOfFork } from '../forks/hold';
import type { VerbHandler } from './context';

export const markFork: VerbHandler<'markFork'> = (context, params, operation) => {
  const fork = context.forks.require(params.fork);
  return fork.exclusively(async () => {
    if (!fork.isUsed) return { marked: false, interrupted: false };
    const group = groupOfFork(fork, operation);
    await fork.mark(group, params.keep);
    return { marked: true, interrupted: group.using('restart').length > 0 };
  });
};
