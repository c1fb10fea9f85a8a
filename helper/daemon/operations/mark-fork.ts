import type { Params, Results } from '../../protocol';
import type { Operation } from '../context/operation';
import { ForkQuiescer } from '../forks/quiesce';
import { HelperContext } from './context';

export function markFork(
  context: HelperContext,
  params: Params<'markFork'>,
  operation: Operation,
): Promise<Results['markFork']> {
  const fork = context.forks.require(params.fork);
  return fork.exclusively(async () => {
    if (!fork.isUsed) return { marked: false, interrupted: false };
    const quiescer = new ForkQuiescer(fork, operation);
    await fork.mark(quiescer, params.keep);
    return { marked: true, interrupted: quiescer.mode === 'stop' };
  });
}
