// The part of a restore that changes live data, as one transaction.
import { isAnonymous } from '../../docker/containers';
import { Transaction, type Swap } from '../../store/journal';
import { manifestFile } from '../../store/manifest';
import { keepReserve } from '../../store/reserve';
import { recycle, releaseStandby } from '../../store/standby';
import type { Store } from '../../store/store';
import { inodeAt } from '../../store/swap';
import type { Context } from '../../context/context';
import type { Operation } from '../../context/operation';
import { containerChanged } from '../../discovery/plan';
import type { User } from '../../discovery/attached-containers';
import { asFound, isUp, putBack, requireSafeStop, together } from '../../lifecycle/containers';
import { guard } from '../../lifecycle/recovery';
import { requireRoom } from '../../catalog/space';
import { bringUp } from './bring-up';
import type { Replacement } from './replacement';

export interface SwapRequest {
  replacements: Replacement[];
  users: User[];
  locks: string[];
  readyLimitMs?: number;
}

export async function swapIn(
  context: Context,
  store: Store,
  operation: Operation,
  { replacements, users, locks, readyLimitMs }: SwapRequest,
): Promise<void> {
  const up = users.filter(isUp);
  await together(
    up.filter(({ container }) => container.state === 'running'),
    requireSafeStop,
  );
  const swaps = (await together(replacements, (each) => swapsOf(each, up))).flat();

  await requireRoom(context, store, store.root, 0);
  await keepReserve(store);

  operation.commitPoint();
  operation.enter('exchanging');
  using transaction = await Transaction.begin(store, {
    locks,
    swaps,
    containers: up.map((user) => asFound(user, true)),
    bundles: replacements.map(({ standby: { id, mounts } }) => ({ id, mounts })),
    retire: replacements.flatMap(({ expired }) => expired.map(manifestFile)),
  });
  const scene = { context, store, transaction, operation };
  await guard(context, store, transaction, async () => {
    await together(replacements, ({ undoPoint }) => transaction.prepare(undoPoint));
    await together(replacements, ({ member, standby }) =>
      releaseStandby(store, member.owner, standby.id),
    );
    await store.journal.sync();

    await bringUp(scene, up, replacements, readyLimitMs);

    operation.enter('finishing');
    await putBack(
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
  });
}

function swapsOf({ member, mounts, standby }: Replacement, up: User[]): Promise<Swap[]> {
  return together([...mounts.entries()], async ([index, { hostPath, volume, stage }]) => {
    const oldInode = await inodeAt(hostPath);
    if (oldInode === undefined) throw containerChanged(hostPath, 'removed');
    const newInode = standby.inodes[index] ?? '';
    return {
      owner: member.owner,
      hostPath,
      volume,
      fleeting:
        isAnonymous(volume) &&
        up.some(
          ({ container }) =>
            container.autoRemove && container.mounts.some((mount) => mount.volume === volume),
        ),
      bundle: standby.id,
      depot: stage,
      index,
      oldInode,
      newInode,
    };
  });
}
