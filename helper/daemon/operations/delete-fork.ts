import type { ForkInfo, Params } from '../../protocol';
import { HelperContext } from './context';

/** Nothing is left of it when this returns. */
export async function deleteFork(
  context: HelperContext,
  params: Params<'deleteFork'>,
): Promise<ForkInfo> {
  const forks = context.forks;
  const fork = forks.require(params.fork);
  const { info } = fork;
  await forks.delete(fork);
  return info;
}
