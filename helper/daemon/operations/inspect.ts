import type { InspectResult } from '../../protocol';
import { readOwned } from '../catalog/ownership';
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
import { first } from '../util/first';
import type { StoreVerb } from './context';

export const inspect: StoreVerb<'inspect'> = async (scope, params) => {
  const { context, store } = scope;
  const target = first((await makePlan(scope, params)).targets);
  const { owner, database, mounts, skipped } = target;
  const catalog = await readOwned(store, [target]);
  const nameOf = (id?: string): string | undefined =>
    catalog.find(({ manifest }) => manifest.id === id)?.manifest.name;
  const describeStandby = async (): Promise<InspectResult['standby']> => {
    if (isStandbyOff(database.container)) return { state: 'off' };
    const ready = await readStandby(store, owner);
    const preparing = nameOf(context.background.goalOf(lockKey.owner(owner)));
    if (preparing !== undefined) return { state: 'preparing', snapshot: preparing };
    if (!ready) return { state: 'none' };
    const { snapshot, bytes, settled } = ready;
    return { state: 'ready', snapshot: nameOf(snapshot), bytes, settled };
  };
  const all = await listContainers(context.docker);
  const others = all.filter(({ id }) => id !== database.container.id);
  const sharers = (mount: DataMount): Promise<string[]> => sharersOf(context.docker, others, mount);
  return {
    ...(await withOrigin(store, await describeContainer(database, mounts, sharers))),
    skipped: skipped.map(({ destination, reason }) => ({ destination, reason })),
    warnings: await inProjectWarnings(mounts),
    snapshots: catalog.filter(({ manifest }) => isSnapshot(manifest)).length,
    standby: await describeStandby(),
  };
};
