import { readOwned } from '../../catalog/ownership';
import type { JobControl } from '../../context/background';
import type { Context } from '../../context/context';
import { checkCompatible } from '../../discovery/compatibility';
import type { Target } from '../../discovery/plan';
import type { ContainerSummary } from '../../docker/containers';
import { readRecent } from '../../store/catalog';
import { lockKey } from '../../store/locks';
import { discardStandby } from '../../store/standby';
import { ownerKey } from '../../store/store';
import { lockRecovered } from '../../transactions/locks';
import { cleanUpLater } from '../clean-up';
import { fillStandby, readyStandby } from './fill';
import { warmStandby } from './warm';

/** The first queries after a restore should not have to share the processor with a refill. */
const FIRST_QUERIES_MS = 60;

export const isStandbyOff = ({ labels }: ContainerSummary): boolean =>
  /^(off|false|no|0)$/i.test(labels['rewind.standby'] ?? '');

/**
 * Prepares for the next restore, which is most likely of the snapshot last taken or restored:
 * `snapshotId`, where the caller knows it. It starts once the caller lets go of the owner's lock.
 */
export function refillLater(
  context: Context,
  target: Target,
  wanted = true,
  snapshotId?: string,
): void {
  const key = lockKey.owner(target.owner);
  const refill = async (job: JobControl): Promise<void> => {
    using store = await context.openStore();
    using _held = await lockRecovered({ context, store }, [key], job);
    if (!wanted || isStandbyOff(target.database.container)) {
      await discardStandby(store, target.owner);
      return;
    }
    const recent = await readRecent(store, ownerKey(target.owner));
    const entry = (await readOwned(store, [target])).find(
      ({ manifest }) => manifest.id === recent?.snapshot,
    );
    if (!entry || entry.problem) {
      await discardStandby(store, target.owner);
      return;
    }
    const { manifest } = entry;
    await checkCompatible(store, target, manifest);
    if (await readyStandby(store, target, manifest)) return;
    const fill = { context, store, target, manifest, job, speculative: true };
    await warmStandby(fill, await fillStandby(fill), job);
  };
  context.background.start(key, (job) => refill(job).finally(() => cleanUpLater(context)), {
    goal: snapshotId,
    delayMs: FIRST_QUERIES_MS,
  });
}
