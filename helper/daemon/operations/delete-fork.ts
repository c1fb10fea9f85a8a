import type { ForkInfo, Params } from '../../protocol';
import type { Context } from '../context/context';
import { forksOf } from '../forks/registry';

/** Nothing is left of it when this returns. */
export async function deleteFork(
  context: Context,
  params: Params<'deleteFork'>,
): Promise<ForkInfo> {
  const forks = forksOf(context);
  const fork = forks.require(params.fork);
  const { info } = fork;
  await forks.delete(fork);
  return info;
}
