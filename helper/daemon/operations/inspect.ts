import type { InspectResult, Params } from '../../protocol';
import { readOwned } from '../catalog/ownership';
import type { Context } from '../context/context';
import { sharersOf } from '../discovery/attached-containers';
import type { DataMount } from '../discovery/data-mounts';
import { describeContainer, withOrigin } from '../discovery/describe';
import { inProjectWarnings } from '../discovery/dockerignore';
import { makePlan } from '../discovery/plan';
import { listContainers } from '../docker/containers';
import { isStandbyOff } from '../jobs/standby/refill';
import { lockKey } from '../store/locks';
import { isSnapshot } from '../store/manifest';
import { readStandby } from '../store/standby';

export async function inspect(context: Context, params: Params<'inspect'>): Promise<InspectResult> {
  using store = await context.openStore();
  const {
    targets: [target],
  } = await makePlan(context, store, params);
  if (!target) throw new Error('A plan for a container has one target');
  const { owner, database, mounts, skipped } = target;
  const catalog = await readOwned(store, [target]);
  const nameOf = (id?: string): string | undefined =>
    catalog.find(({ manifest }) => manifest.id === id)?.manifest.name;
  const ready = await readStandby(store, owner);
  const preparing = nameOf(context.background.goalOf(lockKey.owner(owner)));
  const all = await listContainers(context.docker);
  const others = all.filter(({ id }) => id !== database.container.id);
  const sharers = (mount: DataMount): Promise<string[]> => sharersOf(context.docker, others, mount);
  return {
    ...(await withOrigin(store, await describeContainer(database, mounts, sharers))),
    skipped: skipped.map(({ destination, reason }) => ({ destination, reason })),
    warnings: await inProjectWarnings(mounts),
    snapshots: catalog.filter(({ manifest }) => isSnapshot(manifest)).length,
    standby: isStandbyOff(database.container)
      ? { state: 'off' }
      : preparing !== undefined
        ? { state: 'preparing', snapshot: preparing }
        : ready
          ? {
              state: 'ready',
              snapshot: nameOf(ready.snapshot),
              bytes: ready.bytes,
              settled: ready.settled,
            }
          : { state: 'none' },
  };
}
