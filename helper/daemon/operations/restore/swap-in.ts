// The part of a restore that changes live data, as one transaction.
import type { RestoreResult } from '../../../protocol';
import { requireRoom } from '../../catalog/space';
import type { Context } from '../../context/context';
import type { Operation } from '../../context/operation';
import type { AttachedContainer } from '../../discovery/attached-containers';
import { containerChanged } from '../../discovery/plan';
import { isAnonymous } from '../../docker/containers';
import { isUp, priorStateOf, restorePriorStates } from '../../lifecycle/containers';
import { withRollback } from '../../lifecycle/recovery';
import { Transaction } from '../../store/journal';
import { manifestFile } from '../../store/manifest';
import { writeLiveRecords } from '../../store/origins';
import { keepReserve } from '../../store/reserve';
import { recycle, releaseStandby } from '../../store/standby';
import type { Store } from '../../store/store';
import { inodeAt, type Swap } from '../../store/swap';
import { mapSettled } from '../../util/map-settled';
import { bringUp } from './bring-up';
import { convert } from './convert';
import type { Replacement } from './replacement';

export interface SwapRequest {
  replacements: Replacement[];
  attachedContainers: AttachedContainer[];
  locks: string[];
  readyLimitMs?: number;
}

export async function swapIn(
  context: Context,
  store: Store,
  operation: Operation,
  { replacements, attachedContainers, locks, readyLimitMs }: SwapRequest,
): Promise<RestoreResult['readiness']> {
  const up = attachedContainers.filter(isUp);
  const swaps = (await mapSettled(replacements, (each) => swapsOf(each, up))).flat();

  await requireRoom(context, store, store.root, 0);
  await keepReserve(store);

  operation.commitPoint();
  operation.enter('exchanging');
  using transaction = await Transaction.begin(store, {
    locks,
    swaps,
    containers: up.map((attached) => priorStateOf(attached, true)),
    bundles: replacements.map(({ standby: { id, mounts } }) => ({ id, mounts })),
    retire: replacements.flatMap(({ expired }) => expired.map(manifestFile)),
  });
  const exchange = { context, store, transaction, operation };
  return await withRollback(context, store, transaction, async () => {
    await mapSettled(replacements, ({ undoPoint }) => transaction.prepare(undoPoint));
    await mapSettled(replacements, ({ target, standby }) =>
      releaseStandby(store, target.owner, standby.id),
    );
    await store.journal.sync();

    await mapSettled(replacements, (each) => convert(store, each));

    // Without these, the new data counts as the user's own work, which is the safe side.
    const recording = Promise.allSettled(
      replacements.map(({ target, records }) => writeLiveRecords(store, target.owner, records)),
    );
    const readiness = await bringUp(exchange, up, replacements, readyLimitMs).finally(
      () => recording,
    );

    operation.enter('finishing');
    await restorePriorStates(
      context.docker,
      transaction.intent.containers.filter(({ paused }) => paused),
    );
    await transaction.advance('commit');
    for (const {
      mounts,
      expired: [oldest],
    } of replacements) {
      if (oldest && mounts.some(({ reflinks }) => !reflinks)) await recycle(store, oldest);
    }
    await transaction.end();
    return readiness;
  });
}

function swapsOf(
  { target, mounts, standby }: Replacement,
  up: AttachedContainer[],
): Promise<Swap[]> {
  return mapSettled([...mounts.entries()], async ([index, mount]) => {
    const { hostPath, volume, subpath, stagingRoot } = mount;
    const oldInode = await inodeAt(hostPath);
    if (oldInode === undefined) throw containerChanged(hostPath, 'removed');
    const newInode = standby.inodes[index] ?? '';
    return {
      owner: target.owner,
      hostPath,
      volume,
      subpath,
      fleeting:
        isAnonymous(volume) &&
        up.some(
          ({ container }) =>
            container.autoRemove && container.mounts.some((each) => each.volume === volume),
        ),
      bundle: standby.id,
      depot: stagingRoot,
      index,
      oldInode,
      newInode,
    };
  });
}
