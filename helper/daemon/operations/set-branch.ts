import { makePlan } from '../discovery/plan';
import { lockKey } from '../store/locks';
import { readLiveRecord, writeLiveRecords } from '../store/origins';
import { lockRecovered } from '../transactions/locks';
import type { VerbHandler } from './context';

/** Records that the live data now belongs to a git branch. */
export const setBranch: VerbHandler<'setBranch'> = async (context, params, { signal }) => {
  using store = await context.openStore();
  const { targets } = await makePlan(context, store, params);
  // Lock the data, and not the owner, whose lock is held while a standby is filled.
  const keys = targets.flatMap(({ mounts }) =>
    mounts.map(({ hostPath }) => lockKey.data(hostPath)),
  );
  using _held = await lockRecovered(context, store, keys, { signal });
  for (const target of targets) {
    const live = await readLiveRecord(store, target);
    await writeLiveRecords(store, target.owner, [{ ...live, branch: params.branch }]);
  }
  return null;
};
