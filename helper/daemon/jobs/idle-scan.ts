// Sizes and checksums, worked out when nothing else is going on, and dropped when something is.
import { readCatalog } from '../store/catalog';
import { idsOf, readMeasurement, sameIds } from '../store/disk-use';
import { ownerKey } from '../store/store';
import type { JobControl } from '../context/background';
import type { Context } from '../context/context';
import { holdingsIn, measureOwner, ownersIn } from './disk-use';
import { RESERVE_BYTES } from '../catalog/space';
import { recordMissing } from '../operations/verify';

const JOB = 'stocktaking';
const QUIET_MS = 5000;
/** As live data is written to, it shares less with its snapshots. */
const SIZES_FRESH_MS = 5 * 60_000;

interface Schedule {
  timer?: NodeJS.Timeout;
  /** Operations that it must stay out of the way of. */
  pauses: number;
  startedAt: number;
}

const schedules = new WeakMap<Context, Schedule>();

function scheduleOf(context: Context): Schedule {
  const schedule = schedules.get(context) ?? { pauses: 0, startedAt: Date.now() };
  schedules.set(context, schedule);
  return schedule;
}

/** While it only waits it is no background job, and does not keep the helper alive. */
export function takeStockLater(context: Context): void {
  const schedule = scheduleOf(context);
  clearTimeout(schedule.timer);
  schedule.timer = setTimeout(() => {
    schedule.timer = undefined;
    if (schedule.pauses > 0) return;
    if (context.background.size > 0) takeStockLater(context);
    else {
      schedule.startedAt = Date.now();
      context.background.start(JOB, (job) => takeStock(context, job));
    }
  }, QUIET_MS).unref();
}

/** For when someone looks at the sizes. */
export function takeStockIfStale(context: Context): void {
  const { timer, startedAt } = scheduleOf(context);
  if (!timer && Date.now() - startedAt > SIZES_FRESH_MS) takeStockLater(context);
}

/** Cancels the work until this is disposed of. `stopped` says when it has let go of its locks. */
export function pauseStocktaking(context: Context): Disposable & { stopped: Promise<void> } {
  const schedule = scheduleOf(context);
  schedule.pauses++;
  return {
    stopped: context.background.giveWay(JOB),
    [Symbol.dispose](): void {
      schedule.pauses--;
      takeStockLater(context);
    },
  };
}

async function takeStock(context: Context, job: JobControl): Promise<void> {
  using store = await context.openStore();
  const catalog = await readCatalog(store);
  // One snapshot's trouble must not cost the others their figures.
  const attempt = async (what: string, work: () => Promise<unknown>): Promise<void> => {
    job.signal.throwIfAborted();
    await work().catch((error: unknown) => {
      if (!job.signal.aborted) context.log(`Could not work out ${what}`, error);
    });
  };
  for (const owner of ownersIn(catalog)) {
    await attempt(`the sizes of ${owner}`, async () => {
      const holdings = await holdingsIn(store, catalog, owner);
      const last = await readMeasurement(store, ownerKey(owner));
      const isFresh =
        last &&
        sameIds(last.bundles, idsOf(holdings)) &&
        Math.abs(Date.now() - Date.parse(last.measuredAt)) < SIZES_FRESH_MS;
      if (!isFresh && (await store.root.space()).freeBytes > RESERVE_BYTES)
        await measureOwner(context, store, owner, holdings, job);
    });
  }
  for (const { manifest, problem } of catalog) {
    // Each restore makes an undo point, and most are gone again within minutes.
    if (problem || (manifest.kind === 'undo' && !manifest.pinned)) continue;
    await attempt(`the checksums of ${manifest.id}`, () =>
      recordMissing(context, store, manifest, job),
    );
  }
}
