// Records that live data equals a snapshot. The records are hints, and never fail an operation.
import type { Context } from '../../context/context';
import type { Scope } from '../../context/scope';
import { examineById } from '../../discovery/examine';
import type { Target } from '../../discovery/plan';
import type { Manifest } from '../../store/manifest';
import { readLiveRecord, writeLiveRecords } from '../../store/origins';
import { endOfTests, writeMark, type WriteCount } from '../../store/write-marks';
import { countOf, runOf } from './counts';
import { livePosition, placeOf } from './positions';

/** Await this before anything is flushed, so that no write falls between count and copy. */
export async function countWrites(targets: Target[]): Promise<Map<Target, WriteCount | undefined>> {
  const counts = await Promise.all(targets.map(({ database }) => countOf(database)));
  return new Map(targets.map((target, index) => [target, counts[index]]));
}

/** `fresh` means that the server restarted for the snapshot, so all counted writes are later. */
export async function markSaved(
  { context, store }: Scope,
  target: Target,
  { id, name, createdAt: at }: Manifest,
  count: WriteCount | 'fresh' | undefined,
  isWhole: boolean,
): Promise<void> {
  try {
    const known = count === 'fresh' ? await freshCount(context, target) : count;
    if (known) await writeMark(store, target.owner, { at, count: known });
    const live = await readLiveRecord(store, target);
    const copy = isWhole ? { id, at } : undefined;
    await writeLiveRecords(store, target.owner, [
      { ...live, saved: { id, name, at }, copy, testRun: undefined },
    ]);
  } catch (error) {
    context.log(`The origin of ${target.owner} was not recorded`, error);
  }
}

export async function markRestored({ context, store }: Scope, target: Target): Promise<void> {
  try {
    const count = await freshCount(context, target);
    const copy = count && (await readLiveRecord(store, target)).copy;
    if (copy) await writeMark(store, target.owner, { at: copy.at, count });
  } catch (error) {
    context.log(`The writes to ${target.owner} cannot be counted`, error);
  }
}

/** Records where the tests' writes end, so that later writes count as a person's work. */
export async function markEndOfTests(
  context: Context,
  target: Target,
  restored: Manifest,
  testRun: string,
): Promise<void> {
  try {
    using store = await context.openStore();
    const live = await readLiveRecord(store, target);
    if (live.testRun !== testRun) return;
    const database = await examineById(context, target.database.container.id);
    if (!database) return;
    const position = await livePosition(database, placeOf(database, restored));
    await writeMark(store, target.owner, { at: endOfTests(live.since), ...position });
  } catch (error) {
    context.log(`The end of the tests on ${target.owner} was not recorded`, error);
  }
}

async function freshCount(context: Context, { database }: Target): Promise<WriteCount | undefined> {
  const counter = database.engine.writes;
  if (!('count' in counter)) return undefined;
  const now = await examineById(context, database.container.id);
  if (!now) return undefined;
  const count = counter.countsOwnStart ? await countOf(now) : { run: runOf(now) };
  return count && { ...count, writes: 0 };
}
