import { trimKeptTrees } from '../catalog/kept-trees';
import { ownersIn } from '../catalog/lookup';
import type { Context } from '../context/context';
import { inspectContainer, removeInternal } from '../docker/containers';
import { listThrowaways } from '../docker/throwaway';
import { readCatalog, readRecent } from '../store/catalog';
import { repairTimes } from '../store/compaction';
import { sweepJournal } from '../store/journal';
import { lockKey, tryLocks } from '../store/locks';
import { sweepObservations } from '../store/observations';
import { sweepRecords } from '../store/records';
import { discardHalfRecovered, discardStandby } from '../store/standby';
import { ownerKey } from '../store/store';
import { recoverAll, recoverLater } from '../transactions/recovery';
import { moveTreesAtStart } from '../transactions/side-roots';
import { removeAbandonedForks } from './abandoned-forks';
import { cleanUpLater } from './clean-up';

const STANDBY_KEPT_MS = 14 * 24 * 3600_000;

/** Once in a helper's life, before any snapshot is read. */
export function repairOnce(context: Context): Promise<void> {
  const repair = async (): Promise<void> => {
    using store = await context.openStore();
    await repairTimes(store).catch((error: unknown) => context.log('Times stay unrepaired', error));
    await moveTreesAtStart({ context, store }).catch((error: unknown) =>
      context.log('No trees were moved', error),
    );
  };
  // Without Docker there is no store, and the next request tries again.
  return (context.repaired ??= repair().catch(() => (context.repaired = undefined)));
}

/** What a helper does as it starts: recover, and collect what earlier ones left behind. */
export function startUp(context: Context): void {
  context.background.start('abandoned forks', ({ signal }) =>
    removeAbandonedForks(context, signal),
  );
  context.background.start('start-up', async () => {
    await recoverAll(context).catch((error: unknown) => {
      recoverLater(context);
      throw error;
    });
    using store = await context.openStore();
    await repairOnce(context);
    await sweepJournal(store);
    await sweepRecords(store);
    await sweepObservations(
      store,
      async (id) => (await inspectContainer(context.docker, id).catch(() => true)) !== undefined,
    );
    await discardHalfRecovered(store);
    await trimKeptTrees({ context, store });
    for (const { container, id } of await listThrowaways(context.docker)) {
      using abandoned = tryLocks(store, [lockKey.treeSet(id)]);
      if (abandoned) await removeInternal(context.docker, container);
    }
    for (const owner of ownersIn(await readCatalog(store))) {
      const recent = await readRecent(store, ownerKey(owner));
      if (!recent || Date.now() - Date.parse(recent.at) < STANDBY_KEPT_MS) continue;
      using idle = tryLocks(store, [lockKey.owner(owner)]);
      if (idle) await discardStandby(store, owner);
    }
    cleanUpLater(context);
  });
}
