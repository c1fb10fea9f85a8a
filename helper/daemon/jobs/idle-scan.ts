// The idle scan measures sizes and records checksums. It stops as soon as other work begins.
import { trimKeptTrees } from '../catalog/kept-trees';
import { ownersIn, usableIn } from '../catalog/lookup';
import { RESERVE_BYTES } from '../catalog/space';
import type { JobControl } from '../context/background';
import type { Context } from '../context/context';
import { readCatalog } from '../store/catalog';
import { idsOf, ownedTreeSets, readMeasurement, sameIds } from '../store/disk-use';
import { isSnapshot } from '../store/manifest';
import { ownerKey } from '../store/store';
import { recordMissing } from './checksums';
import { measureOwner } from './disk-use';

const JOB = 'idle-scan';
const QUIET_MS = 5000;
/** Sizes go stale, because live data shares less with its snapshots as it is written to. */
const SIZES_FRESH_MS = 5 * 60_000;

/** Schedules a scan. The timer does not count as a background job, or keep the helper alive. */
export function scanWhenIdle(context: Context): void {
  const schedule = context.idleScan;
  clearTimeout(schedule.timer);
  schedule.timer = setTimeout(() => {
    schedule.timer = undefined;
    if (schedule.pauses > 0) return;
    if (context.background.size > 0) scanWhenIdle(context);
    else {
      schedule.startedAt = Date.now();
      context.background.start(JOB, (job) => scan(context, job));
    }
  }, QUIET_MS).unref();
}

/** Called when sizes are shown: schedules a scan if the last one is old. */
export function scanIfStale(context: Context): void {
  const { timer, startedAt } = context.idleScan;
  if (!timer && Date.now() - startedAt > SIZES_FRESH_MS) scanWhenIdle(context);
}

/** Cancels the scan until this is disposed of. `stopped` resolves when its locks are free. */
export function pauseIdleScan(context: Context): Disposable & { stopped: Promise<void> } {
  const schedule = context.idleScan;
  schedule.pauses++;
  return {
    stopped: context.background.cancelAndWait(JOB),
    [Symbol.dispose](): void {
      schedule.pauses--;
      scanWhenIdle(context);
    },
  };
}

async function scan(context: Context, job: JobControl): Promise<void> {
  using store = await context.openStore();
  const catalog = await readCatalog(store);
  // A failure with one snapshot must not stop the scan of the others.
  const attempt = async (what: string, work: () => Promise<unknown>): Promise<void> => {
    job.signal.throwIfAborted();
    await work().catch((error: unknown) => {
      if (!job.signal.aborted) context.log(`Could not work out ${what}`, error);
    });
  };
  await attempt('which files of forks to keep', () => trimKeptTrees({ context, store }));
  for (const owner of ownersIn(catalog)) {
    await attempt(`the sizes of ${owner}`, async () => {
      const owned = await ownedTreeSets(store, owner, catalog);
      const last = await readMeasurement(store, ownerKey(owner));
      const isFresh =
        last &&
        sameIds(last.bundles, idsOf(owned)) &&
        Math.abs(Date.now() - Date.parse(last.measuredAt)) < SIZES_FRESH_MS;
      if (!isFresh && (await store.root.space()).freeBytes > RESERVE_BYTES)
        await measureOwner({ context, store }, owner, catalog, job);
    });
  }
  for (const manifest of usableIn(catalog)) {
    // Undo points get no checksums, because each restore makes one and most expire within minutes.
    if (!isSnapshot(manifest) && !manifest.pinned) continue;
    await attempt(`the checksums of ${manifest.id}`, () =>
      recordMissing({ context, store }, manifest, job),
    );
  }
}
