// Which of an owner's undo points and checkpoints go when one more is added. It reads nothing, not
// even the clock: `expiry.ts` gathers the facts.
import type { Worth } from '../../protocol';
import { mayHoldWork, WORTHS } from '../store/manifest';
import { generousReserve, isDiskShort, type Space } from './space';

/** How many recent points stay, counting the new one. */
const RECENT_POINTS = 3;
export const KEPT_DAYS = 7;
export const KEPT_MS = KEPT_DAYS * 24 * 3600_000;

export interface Point {
  kind: 'undo' | 'checkpoint';
  worth: Worth;
  ageMs: number;
  /** What deleting this point alone would free. Blocks shared with another point do not count. */
  freesBytes: number;
  /** The point is pinned, or is being restored. */
  isNeeded: boolean;
}

export interface Disk extends Space {
  /** What the next restore or checkpoint will have to copy. */
  copyBytes: number;
}

/** Why a point expires. `surplus` means that it holds none of a person's work. */
export type Cause = 'surplus' | 'age' | 'disk';

const rankOf = ({ worth }: Point): number => WORTHS.indexOf(worth);
const freedBy = (points: Point[]): number =>
  points.reduce((sum, { freesBytes }) => sum + freesBytes, 0);

/** `points` are newest first, and do not include the new point, whose kind is `adding`. */
export function expiredPoints<P extends Point>(
  points: P[],
  adding: Point['kind'],
  disk: Disk,
): Map<P, Cause> {
  const expired = new Map<P, Cause>();
  const newerThan = (point: P): P[] =>
    points.slice(0, points.indexOf(point)).filter(({ kind }) => kind === point.kind);
  // Undo, and a run that is under way, need the newest point of their kind.
  const candidates = points.filter(
    (point) => !point.isNeeded && (point.kind === adding || newerThan(point).length > 0),
  );
  // Only a newer point of at least equal worth counts, so tests never push out a person's work.
  const hasNewerEqual = (point: P): boolean =>
    newerThan(point).some((newer) => rankOf(newer) >= rankOf(point));

  for (const point of candidates) {
    if (mayHoldWork(point.worth)) {
      if (point.ageMs > KEPT_MS && hasNewerEqual(point)) expired.set(point, 'age');
      continue;
    }
    const ahead = newerThan(point).filter(({ worth }) => worth !== 'copy').length;
    const isOld = point.ageMs > KEPT_MS || (point.kind === adding && ahead >= RECENT_POINTS - 1);
    if (isOld || isDiskShort(disk) || point.worth === 'copy') expired.set(point, 'surplus');
  }
  if (!isDiskShort(disk)) return expired;

  const lastResort = candidates
    .filter((point) => !expired.has(point) && (point.worth !== 'work' || hasNewerEqual(point)))
    .filter(({ worth }) => mayHoldWork(worth))
    .reverse()
    .sort((a, b) => rankOf(a) - rankOf(b));
  let freeBytes = disk.freeBytes + freedBy([...expired.keys()]);
  // No work is deleted if something else has filled the disk, and it would stay full anyway.
  const reserve = generousReserve(disk.totalBytes);
  const reachable = Math.min(reserve, freeBytes + freedBy(lastResort));
  const wanted = [reserve, generousReserve(0) + disk.copyBytes].find((bytes) => bytes <= reachable);
  for (const point of lastResort) {
    if (freeBytes >= (wanted ?? 0)) break;
    // Work that frees nothing stays. Lesser points go even so, so that none outlives any work.
    if (point.worth === 'work' && point.freesBytes === 0) continue;
    expired.set(point, 'disk');
    freeBytes += point.freesBytes;
  }
  return expired;
}
