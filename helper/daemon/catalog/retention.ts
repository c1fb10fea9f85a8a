// Which snapshots expire or are pruned. Every catalog here is newest first.
import type { Params, SnapshotKind } from '../../protocol';
import {
  isMadeByTests,
  isMadeFor,
  isSnapshot,
  type CatalogEntry,
  type Manifest,
} from '../store/manifest';
import { usableIn } from './lookup';

const AUTOMATIC_KEPT = 20;
const FAILED_TESTS_KEPT = 10;
/** How many replaced automatic snapshots are kept for each name. */
const REPLACED_KEPT = 3;
const REPLACED_KEPT_MS = 7 * 24 * 3600_000;

/** All but the newest `keep` of a kind, from a list that is newest first. */
export const surplus = (catalog: CatalogEntry[], kind: SnapshotKind, keep: number): Manifest[] =>
  usableIn(catalog)
    .filter((manifest) => manifest.kind === kind && !manifest.pinned)
    .slice(keep);

/**
 * Pinned snapshots, and those that tests make, do not use up an owner's `keep`. Undo points and
 * checkpoints expire by themselves, so they are due only `withUndoPoints`.
 */
export function dueIn(
  catalog: CatalogEntry[],
  { keep = 0, olderThanSeconds }: Params<'prune'>,
  withUndoPoints = false,
): Manifest[] {
  const limit = olderThanSeconds === undefined ? Infinity : Date.now() - olderThanSeconds * 1000;
  const newer = new Map<string, number>();
  const due: Manifest[] = [];
  for (const manifest of usableIn(catalog)) {
    if (!isSnapshot(manifest) && !withUndoPoints) continue;
    const whose = JSON.stringify([manifest.owner, manifest.folder]);
    const count = newer.get(whose) ?? 0;
    if (!manifest.pinned && !isMadeByTests(manifest)) newer.set(whose, count + 1);
    if (count >= keep && Date.parse(manifest.createdAt) < limit) due.push(manifest);
  }
  return due;
}

/** The snapshots of failed tests that go when one more is taken. */
export const expiredFailures = (catalog: CatalogEntry[]): Manifest[] =>
  surplus(catalog, 'manual', 0)
    .filter((manifest) => isMadeFor(manifest, 'failedTest'))
    .slice(FAILED_TESTS_KEPT - 1);

/** The automatic snapshots that expire when one more is taken. Mark the replaced ones first. */
export function expiredAutomatic(catalog: CatalogEntry[], now: number): Manifest[] {
  const all = surplus(catalog, 'automatic', 0).filter(isSnapshot);
  const replaced = all.filter((each) => each.replaced);
  const isDue = (manifest: Manifest, index: number): boolean => {
    const { name, at = '' } = manifest.replaced ?? {};
    const newer = replaced.slice(0, index).filter((each) => each.replaced?.name === name);
    return (
      newer.length >= REPLACED_KEPT ||
      index >= AUTOMATIC_KEPT ||
      now - Date.parse(at) > REPLACED_KEPT_MS
    );
  };
  return [
    ...all.filter((each) => !each.replaced).slice(AUTOMATIC_KEPT - 1),
    ...replaced.filter(isDue),
  ];
}
