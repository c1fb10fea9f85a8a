import type { ContainerSummary } from '../../docker/containers';
import { readCatalog, readRecent } from '../../store/catalog';
import { lockKey } from '../../store/locks';
import { discardStandby } from '../../store/standby';
import { ownerKey } from '../../store/store';
import type { JobControl } from '../../context/background';
import type { Context } from '../../context/context';
import { tidyLater } from '../start-up';
import type { Member } from '../../discovery/plan';
import { checkCompatible } from '../../discovery/compatibility';
import { lockRecovered } from '../../lifecycle/lock-after-recovery';
import { fillStandby, readyStandby } from './fill';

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
  member: Member,
  wanted = true,
  snapshotId?: string,
): void {
  const key = lockKey.owner(member.owner);
  const refill = async (job: JobControl): Promise<void> => {
    using store = await context.openStore();
    using _held = await lockRecovered(context, store, [key], job);
    if (!wanted || isStandbyOff(member.database.container)) {
      await discardStandby(store, member.owner);
      return;
    }
    const recent = await readRecent(store, ownerKey(member.owner));
    const found = (await readCatalog(store, [member.owner])).find(
      ({ manifest }) => manifest.id === recent?.snapshot,
    );
    if (!found || found.problem) {
      await discardStandby(store, member.owner);
      return;
    }
    const { manifest } = found;
    await checkCompatible(member, manifest);
    if (await readyStandby(store, member, manifest)) return;
    await fillStandby({ context, store, member, manifest, job, speculative: true });
  };
  context.background.start(key, (job) => refill(job).finally(() => tidyLater(context)), {
    goal: snapshotId,
    delayMs: FIRST_QUERIES_MS,
  });
}
