import { makePlan } from '../discovery/plan';
import { lockKey } from '../store/locks';
import { readLiveRecord, writeLiveRecords } from '../store/origins';
import { lockRecovered } from '../transactions/locks';
import type { StoreVerb } from './context';

/** Records that the live data now belongs to a git branch. */
export const setBranch: StoreVerb<'setBranch'> = async (scope, params) => {
  const { store, operation } = scope;
  const { targets } = await makePlan(scope, params);
  // Lock the data, and not the owner, whose lock is held while a standby is filled.
  const keys = targets.flatMap(({ mounts }) =>
    mounts.map(({ hostPath }) => lockKey.data(hostPath)),
  );
  using _held = await lockRecovered(scope, keys, operation);
  for (const target of targets) {
    const live = await readLiveRecord(store, target);
    await writeLiveRecords(store, target.owner, [{ ...live, branch: params.branch }]);
  }
  return null;
};
