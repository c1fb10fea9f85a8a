import type { Params } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { resolveOwners } from '../discovery/resolve';
import { acquireLocks, lockKey } from '../store/locks';

export async function reserve(
  context: Context,
  params: Params<'reserve'>,
  { signal, clientGone }: Operation,
): Promise<null> {
  using store = await context.openStore();
  const owners = await resolveOwners(context, store, params);
  const keys = owners.map(({ owner }) => lockKey.reservation(owner));
  const held = await acquireLocks(store, keys, { signal });
  const release = (): void => held[Symbol.dispose]();
  if (clientGone?.aborted === false) clientGone.addEventListener('abort', release);
  else release();
  return null;
}
