// Finishing the undo points of a restore: their size, and what their data is worth keeping for.
// Data that cannot be shown to be anything else counts as a person's work.
import type { Worth } from '../../../protocol';
import type { Context } from '../../context/context';
import { savedFiles } from '../../discovery/saved-files';
import { countOf } from '../../jobs/writes/counts';
import { placeOf, positionOfFiles, writtenSince } from '../../jobs/writes/positions';
import { mayHoldWork, WORTHS } from '../../store/manifest';
import type { Store } from '../../store/store';
import { measureTreeSet, syncTreeSets } from '../../store/tree-set';
import { endOfTests, readMarks } from '../../store/write-marks';
import type { Work } from '../../transactions/exchange';
import { mapSettled } from '../../util/map-settled';
import type { Replacement } from './replacement';

/** Call this as late as possible: for an engine that has to be asked, later writes go uncounted. */
export async function countLastWrites(context: Context, replacement: Replacement): Promise<void> {
  const { live, target, original } = replacement;
  const isUnderTest =
    live.testRun !== undefined && (await context.testRuns.isUnderWay(live.testRun, target.owner));
  const isAsked = !isUnderTest && (original ?? live.testRun) !== undefined;
  const count = isAsked ? await countOf(target.database) : undefined;
  replacement.lastLook = { isUnderTest, count };
}

/** Makes the old trees durable, and gives their manifests their sizes and their worth. */
export async function seal(
  { store, transaction }: Work,
  replacements: Replacement[],
): Promise<void> {
  await appraise(store, replacements);
  await mapSettled(replacements, async ({ undoPoint }) => {
    try {
      await transaction.prepare(Object.assign(undoPoint, await measureTreeSet(store, undoPoint)));
    } catch {
      // An undo point without its size still restores.
    }
  });
  await syncTreeSets(store, transaction.intent.bundles);
}

/** A project's undo point is worth as much as its best part. */
async function appraise(store: Store, replacements: Replacement[]): Promise<void> {
  const worths = await mapSettled(replacements, (each) =>
    judge(store, each).catch((): Worth => 'work'),
  );
  const holds = WORTHS.findLast((worth) => worths.includes(worth)) ?? 'work';
  for (const { undoPoint, original } of replacements) {
    const sameAs = holds === 'copy' ? original?.id : undefined;
    undoPoint.undo &&= { ...undoPoint.undo, holds, sameAs, isKept: mayHoldWork(holds) };
  }
}

async function judge(store: Store, replacement: Replacement): Promise<Worth> {
  const { live, target, original, undoPoint, lastLook } = replacement;
  if (lastLook?.isUnderTest) return 'tests';
  const { database } = target;
  const place = placeOf(database, undoPoint);
  const files = await savedFiles(store, database.container, undoPoint);
  const now = { files, count: lastLook?.count };
  const marks = await readMarks(store, target.owner);

  const covered = original ? placeOf(database, original).mounts : [];
  if (original && place.mounts.every((mount) => covered.includes(mount))) {
    const saved = await savedFiles(store, database.container, original);
    const { count } = marks.find(({ at }) => at === live.copy?.at) ?? {};
    const then = { ...(await positionOfFiles(database, saved, place)), count };
    if ((await writtenSince(then, database, place, now)) === false) return 'copy';
  }
  if (live.testRun === undefined) return 'work';
  const end = marks.find(({ at }) => at === endOfTests(live.since));
  const written = end && (await writtenSince(end, database, place, now));
  return written === undefined ? 'unknown' : written ? 'work' : 'tests';
}
