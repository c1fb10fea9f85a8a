// Finding snapshots in a catalog. Names that look alike are the same name.
import { RewindError, type Selector } from '../../protocol';
import { didYouMean } from '../../protocol/suggest';
import {
  isMadeByTests,
  isMadeFor,
  isSnapshot,
  type CatalogEntry,
  type Manifest,
} from '../store/manifest';
import { ownerKey } from '../store/store';
import { listSome } from '../util/list-some';

const same = (a: string, b: string): boolean => a.normalize() === b.normalize();
const withPlainSpaces = (name: string): string => name.trim().replace(/\s+/g, ' ');

export function ofOwner(catalog: CatalogEntry[], owner: string): CatalogEntry[] {
  const key = ownerKey(owner);
  return catalog.filter((entry) => entry.ownerKey === key);
}

/** An exact match wins: before release 0.9, an owner's names could differ only in spaces. */
export function withName(catalog: CatalogEntry[], name: string): CatalogEntry[] {
  const alike = catalog.filter(
    ({ manifest }) =>
      manifest.kind !== 'undo' && same(withPlainSpaces(manifest.name), withPlainSpaces(name)),
  );
  const exact = alike.filter(({ manifest }) => same(manifest.name, name));
  return alike.filter(
    (entry) => exact.includes(entry) || !exact.some((each) => each.ownerKey === entry.ownerKey),
  );
}

/** An id is tried first, so that a picker's choice is never taken for another snapshot's name. */
export const findNamed = (catalog: CatalogEntry[], name: string): CatalogEntry | undefined =>
  catalog.find(({ manifest }) => manifest.id === name) ??
  withName(catalog, name)[0] ??
  catalog.find(({ manifest }) => same(manifest.name, name));

/** The snapshot to use when a request names none. `catalog` is newest first. */
export function findLatest(catalog: CatalogEntry[]): CatalogEntry | undefined {
  const latest = (kind: string): CatalogEntry | undefined =>
    catalog.find(
      ({ manifest }) => manifest.kind === kind && isSnapshot(manifest) && !isMadeByTests(manifest),
    );
  // Snapshots that tests made come last, so that a test run never changes a person's default.
  const built = catalog.find(({ manifest }) => isMadeFor(manifest, 'prepare'));
  return latest('manual') ?? latest('automatic') ?? built;
}

export function requireUsable({ manifest, problem }: CatalogEntry): Manifest {
  if (problem) throw new RewindError(problem.code, problem.message, problem.hint);
  return manifest;
}

export function noSuchSnapshot(
  whose: string,
  name: string | undefined,
  catalog: CatalogEntry[],
): RewindError {
  const names = catalog
    .filter(({ manifest }) => isSnapshot(manifest))
    .map(({ manifest }) => manifest.name);
  return new RewindError(
    'snapshotNotFound',
    `There is no snapshot${name === undefined ? '' : ` "${name}"`} of ${whose}.`,
    names.length > 0
      ? `${didYouMean(name, names)}Snapshots: ${listSome([...new Set(names)].map((each) => `"${each}"`))}.`
      : 'Take one first, with "db-rewind snapshot". "db-rewind list" shows those of every container and folder.',
    names.length > 0 ? {} : { isEmpty: true },
  );
}

/**
 * Each owner's snapshot of that name, or all snapshots if there is no name. Throws if there is
 * none. Entries with a problem are included, so that one of them does not block the others.
 */
export function chooseEntries(
  catalog: CatalogEntry[],
  selector: Selector,
  name?: string,
): CatalogEntry[] {
  // Owners are told apart by key, because a damaged manifest may have lost its owner's name.
  const keys = [...new Set(catalog.map((entry) => entry.ownerKey))];
  const withKey = (key: string): CatalogEntry[] =>
    catalog.filter((entry) => entry.ownerKey === key);
  const chosen =
    name === undefined
      ? catalog.filter(({ manifest }) => isSnapshot(manifest))
      : keys.flatMap((key) => findNamed(withKey(key), name) ?? []);
  if (chosen.length > 0) return chosen;
  throw noSuchSnapshot(selector.container ?? selector.project ?? '', name, catalog);
}

/** As `chooseEntries`, but it throws if any of the entries has a problem. */
export const chooseSnapshots = (
  catalog: CatalogEntry[],
  selector: Selector,
  name?: string,
): Manifest[] => chooseEntries(catalog, selector, name).map(requireUsable);

/** A warning for each entry with a problem, for an operation that skips it and goes on. */
export const warningsForSkipped = (catalog: CatalogEntry[]): string[] =>
  catalog.flatMap(({ problem }) =>
    problem ? `${problem.message} It was left as it is. ${problem.hint}` : [],
  );

/** Leaves out the entries that are damaged, or from a newer release. */
export const usableIn = (catalog: CatalogEntry[]): Manifest[] =>
  catalog.flatMap(({ manifest, problem }) => (problem ? [] : manifest));

export const ownersIn = (catalog: CatalogEntry[]): Set<string> =>
  new Set(usableIn(catalog).map(({ owner }) => owner));
