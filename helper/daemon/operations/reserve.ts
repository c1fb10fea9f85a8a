import { addAbortListener } from 'node:events';
import { resolveOwners } from '../discovery/resolve';
import { acquireLocks, lockKey } from '../store/locks';
import type { StoreVerb } from './context';

export const reserve: StoreVerb<'reserve'> = async (scope, params) => {
  const keys = (await resolveOwners(scope, params)).map(({ owner }) => lockKey.reservation(owner));
  const held = await acquireLocks(scope.store, keys, scope.operation);
  addAbortListener(scope.operation.clientGone, () => held[Symbol.dispose]());
  return null;
};
