import { resolveOwners } from '../discovery/resolve';
import { acquireLocks, lockKey } from '../store/locks';
import type { VerbHandler } from './context';

export const reserve: VerbHandler<'reserve'> = async (context, params, { signal, clientGone }) => {
  using store = await context.openStore();
  const owners = await resolveOwners({ context, store }, params);
  const keys = owners.map(({ owner }) => lockKey.reservation(owner));
  const held = await acquireLocks(store, keys, { signal });
  const release = (): void => held[Symbol.dispose]();
  if (clientGone?.aborted === false) clientGone.addEventListener('abort', release);
  else release();
  return null;
};
