// Which snapshots and undo points expire or are pruned. Every catalog here is newest first.
import type { Params, SnapshotKind } from '../../protocol';
import type { CatalogEntry, Manifest } from '../store/manifest';

const UNDO_POINTS_KEPT = 3;
export const AUTOMATIC_KEPT = 20;

/** All but the newest `keep` of a kind, from a list that is newest first. */
export const surplus = (catalog: CatalogEntry[], kind: SnapshotKind, keep: number): Manifest[] =>
  catalog
    .filter(({ manifest, problem }) => manifest.kind === kind && !manifest.pinned && !problem)
    .map(({ manifest }) => manifest)
    .slice(keep);

/** Pinned snapshots do not use up an owner's `keep`. Undo points expire by themselves. */
export function dueIn(
  catalog: CatalogEntry[],
  { keep = 0, olderThanSeconds }: Params<'prune'>,
): Manifest[] {
  const limit = olderThanSeconds === undefined ? Infinity : Date.now() - olderThanSeconds * 1000;
  const newer = new Map<string, number>();
  const due: Manifest[] = [];
  for (const { manifest, problem } of catalog) {
    if (problem || manifest.kind === 'undo') continue;
    const count = newer.get(manifest.owner) ?? 0;
    if (!manifest.pinned) newer.set(manifest.owner, count + 1);
    if (count >= keep && Date.parse(manifest.createdAt) < limit) due.push(manifest);
  }
  return due;
}

/**
 * The undo points that go when a restore of `restored` adds a new one. An undo uses up the point
 * that it restores, unless that is pinned. Any other restore keeps what it restores.
 */
export function expiredUndoPoints(
  catalog: CatalogEntry[],
  restored: Manifest,
  isUndo: boolean,
): Manifest[] {
  const usedUp = isUndo && !restored.pinned ? [restored] : [];
  const others = catalog.filter(({ manifest }) => !usedUp.includes(manifest));
  const tooOld = surplus(others, 'undo', UNDO_POINTS_KEPT - 1).filter((each) => each !== restored);
  return [...usedUp, ...tooOld];
}
