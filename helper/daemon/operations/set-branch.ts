import type { Params } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { makePlan } from '../discovery/plan';
import { lockKey } from '../store/locks';
import { readLiveRecord, writeLiveRecords } from '../store/origins';
import { lockRecovered } from '../transactions/locks';

/** Records that the live data now belongs to a git branch. */
export async function setBranch(
  context: Context,
  params: Params<'setBranch'>,
  { signal }: Operation,
): Promise<null> {
  using store = await context.openStore();
  const { targets } = await makePlan(context, store, params);
  // Not the owner's lock, which would wait for its standby.
  const keys = targets.flatMap(({ mounts }) =>
    mounts.map(({ hostPath }) => lockKey.data(hostPath)),
  );
  using _held = await lockRecovered(context, store, keys, { signal });
  for (const { owner, mounts } of targets) {
    const live = await readLiveRecord(
      store,
      owner,
      mounts.map(({ hostPath }) => hostPath),
    );
    await writeLiveRecords(store, owner, [{ ...live, branch: params.branch }]);
  }
  return null;
}
