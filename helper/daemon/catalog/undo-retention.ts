// Which undo points and checkpoints are kept. Every catalog here is one owner's, newest first.
//
// Tests restore again and again, and each of their undo points is soon worthless. The one that the
// first restore of such a *series* made holds what the user had been working on, and is *kept*.
import { isCheckpoint, type CatalogEntry, type Manifest } from '../store/manifest';
import type { LiveRecord } from '../store/origins';
import type { Run } from '../store/runs';
import { surplus } from './retention';
import { generousReserve } from './space';

const RECENT_POINTS = 3;
const MOST_KEPT = 30;
const KEPT_DAYS = 7;
export const KEPT_MS = KEPT_DAYS * 24 * 3600_000;
/** Restores that are further apart leave room for a person's work in between. */
const SERIES_GAP_MS = 30_000;
/** Of the disk, for kept points that are whole copies. */
const COPIES_SHARE = 0.1;

export interface Space {
  freeBytes: number;
  totalBytes: number;
}

export interface Expiry {
  manifest: Manifest;
  /** Set for a kept point: why it has to go, worded to follow "because". */
  reason?: string;
}

/** An older release did not say which of its points hold work, so any may. */
export const isKept = ({ kind, undo }: Manifest): boolean =>
  kind === 'undo' && (undo?.isKept ?? true);

/** False only if the live data is a fixture that was restored moments ago, with nothing done since. */
export function startsSeries(catalog: CatalogEntry[], live: LiveRecord, now: number): boolean {
  const isStillThere = catalog.some(({ manifest }) => manifest.id === live.snapshot?.id);
  const isRecent = Math.abs(now - live.since) < SERIES_GAP_MS;
  return !(live.isFixture && isStillThere && isRecent && catalog[0]?.manifest.kind === 'undo');
}

/**
 * The undo points that go when a restore of `restored` adds `added`. An undo uses up the point
 * that it restores, unless that is pinned. Any other restore keeps what it restores.
 */
export function expiredUndoPoints(
  catalog: CatalogEntry[],
  { restored, added }: { restored: Manifest; added: Manifest },
  space: Space,
): Expiry[] {
  const usedUp = added.undo?.isUndo && !restored.pinned ? [restored] : [];
  const others = catalog.filter(({ manifest }) => !usedUp.includes(manifest));
  const older = surplus(others, 'undo', RECENT_POINTS - 1).filter((each) => each !== restored);
  const kept = [added, ...surplus(others, 'undo', 0)].filter(isKept);
  return [
    ...[...usedUp, ...older.filter((each) => !isKept(each))].map((manifest) => ({ manifest })),
    ...expiredKept(kept, older, added, space),
  ];
}

/** The checkpoints that go when one is added. One is kept while any of `runs` is after it. */
export function expiredCheckpoints(
  catalog: CatalogEntry[],
  added: Manifest,
  runs: Pick<Run, 'checkpoint'>[],
  space: Space,
): Expiry[] {
  const all = surplus(catalog, 'automatic', 0).filter(isCheckpoint);
  const older = all.slice(RECENT_POINTS - 1);
  const kept = all.filter(({ id }) => runs.some(({ checkpoint }) => checkpoint === id));
  return [
    ...older.filter((each) => !kept.includes(each)).map((manifest) => ({ manifest })),
    ...expiredKept(kept, older, added, space),
  ];
}

/** Those of `kept` that have to go all the same. Only `older` ones ever do. */
function expiredKept(
  kept: Manifest[],
  older: Manifest[],
  added: Manifest,
  { freeBytes, totalBytes }: Space,
): Expiry[] {
  const expired: Expiry[] = [];
  // The newest stays whatever its age: the series that it precedes may still be running.
  const candidates = (): Manifest[] => kept.slice(1).filter((each) => older.includes(each));
  const drop = (manifest: Manifest | undefined, reason: string): boolean => {
    if (manifest) expired.push({ manifest, reason });
    kept = kept.filter((each) => each !== manifest);
    return manifest !== undefined;
  };
  // The shorter a state was live, the less work it can hold. Of equals, the oldest goes.
  const leastWork = (among: Manifest[]): Manifest | undefined =>
    among.toReversed().sort((a, b) => liveMsOf(a) - liveMsOf(b))[0];
  const copies = (among: Manifest[]): Manifest[] =>
    among.filter(({ method }) => method !== 'reflink');

  for (const point of candidates()) {
    if (Date.parse(added.createdAt) - Date.parse(point.createdAt) > KEPT_MS)
      drop(point, `it is more than ${KEPT_DAYS} days old`);
  }
  while (kept.length > MOST_KEPT && drop(leastWork(candidates()), `at most ${MOST_KEPT} are kept`));
  while (
    copies(kept).reduce((sum, { bytes }) => sum + bytes, 0) > totalBytes * COPIES_SHARE &&
    drop(leastWork(copies(candidates())), 'such points take more than a tenth of the disk')
  );
  if (freeBytes < generousReserve(totalBytes) && !expired.some(({ reason }) => reason))
    drop(leastWork(candidates()), 'the disk is nearly full');
  return expired;
}

const liveMsOf = ({ undo, checkpoint }: Manifest): number =>
  (undo ?? checkpoint)?.liveMs ?? Number.MAX_SAFE_INTEGER;
