import type { Params, Results } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { ForkQuiescer } from '../forks/quiesce';
import { forksOf } from '../forks/registry';

export function markFork(
  context: Context,
  params: Params<'markFork'>,
  operation: Operation,
): Promise<Results['markFork']> {
  const fork = forksOf(context).require(params.fork);
  return fork.exclusively(async () => {
    if (!fork.isUsed) return { marked: false, interrupted: false };
    const quiescer = new ForkQuiescer(fork, operation);
    await fork.mark(quiescer, params.keep);
    return { marked: true, interrupted: quiescer.mode === 'stop' };
  });
}
