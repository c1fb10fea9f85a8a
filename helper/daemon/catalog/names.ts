// Snapshot names: free text, kept as typed, and compared after Unicode normalisation.
import { MAX_NAME_LENGTH, RewindError, type SnapshotKind } from '../../protocol';
import type { Found, Manifest } from '../store/manifest';
import { listSome } from '../discovery/resolve';

export const UNDO_POINTS_KEPT = 3;
export const AUTOMATIC_KEPT = 20;

const same = (a: string, b: string): boolean => a.normalize() === b.normalize();

export function checkName(name: string): string {
  if (name.trim() === '')
    throw new RewindError(
      'invalidRequest',
      'A snapshot’s name cannot be blank.',
      'Give it a name.',
    );
  if (Array.from(name.normalize()).length <= MAX_NAME_LENGTH) return name;
  throw new RewindError(
    'limitExceeded',
    `A snapshot’s name can have at most ${MAX_NAME_LENGTH} characters.`,
    'Choose a shorter one.',
  );
}

export const withName = (found: Found[], name: string): Found[] =>
  found.filter(({ manifest }) => manifest.kind !== 'undo' && same(manifest.name, name));

/** By id first, so that a picker's choice can never be taken for another snapshot's name. */
export const findNamed = (found: Found[], name: string): Found | undefined =>
  found.find(({ manifest }) => manifest.id === name) ??
  withName(found, name)[0] ??
  found.find(({ manifest }) => same(manifest.name, name));

export function usable({ manifest, problem }: Found): Manifest {
  if (problem) throw new RewindError(problem.code, problem.message, problem.hint);
  return manifest;
}

export function noSuchSnapshot(
  whose: string,
  name: string | undefined,
  found: Found[],
): RewindError {
  const names = found
    .filter(({ manifest }) => manifest.kind !== 'undo')
    .map(({ manifest }) => `"${manifest.name}"`);
  return new RewindError(
    'snapshotNotFound',
    `There is no snapshot${name === undefined ? '' : ` "${name}"`} of ${whose}.`,
    names.length > 0
      ? `Snapshots: ${listSome([...new Set(names)])}.`
      : 'Take one first, with "db-rewind snapshot".',
  );
}

export const nameTaken = ({ owner, name }: Manifest, hint: string): RewindError =>
  new RewindError('nameTaken', `${owner} already has a snapshot named "${name}".`, hint);

/** The local time, in a form that needs no quotes. */
export function stamp(): string {
  const now = new Date();
  const local = new Date(now.getTime() - now.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 19).replace('T', '_').replaceAll(':', '-');
}

export function freshName(prefix: string, found: Found[]): string {
  const base = prefix + stamp();
  let name = base;
  for (let count = 2; findNamed(found, name); count++) name = `${base}_${count}`;
  return name;
}

/** All but the newest `keep` of a kind, from a list that is newest first. */
export const surplus = (found: Found[], kind: SnapshotKind, keep: number): Manifest[] =>
  found
    .filter(({ manifest, problem }) => manifest.kind === kind && !manifest.pinned && !problem)
    .map(({ manifest }) => manifest)
    .slice(keep);
