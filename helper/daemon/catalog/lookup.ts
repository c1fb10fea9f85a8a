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
const asShown = (name: string): string => name.trim().replace(/\s+/g, ' ');

export function ofOwner(catalog: CatalogEntry[], owner: string): CatalogEntry[] {
  const key = ownerKey(owner);
  return catalog.filter((entry) => entry.ownerKey === key);
}

/** An owner can have two that differ only in their spaces, from a release before 0.9. */
export function withName(catalog: CatalogEntry[], name: string): CatalogEntry[] {
  const alike = catalog.filter(
    ({ manifest }) => manifest.kind !== 'undo' && same(asShown(manifest.name), asShown(name)),
  );
  const exact = alike.filter(({ manifest }) => same(manifest.name, name));
  return alike.filter(
    (entry) => exact.includes(entry) || !exact.some((each) => each.ownerKey === entry.ownerKey),
  );
}

/** By id first, so that a picker's choice can never be taken for another snapshot's name. */
export const findNamed = (catalog: CatalogEntry[], name: string): CatalogEntry | undefined =>
  catalog.find(({ manifest }) => manifest.id === name) ??
  withName(catalog, name)[0] ??
  catalog.find(({ manifest }) => same(manifest.name, name));

/** What a request that names no snapshot means. `catalog` is newest first. */
export function findLatest(catalog: CatalogEntry[]): CatalogEntry | undefined {
  const latest = (kind: string): CatalogEntry | undefined =>
    catalog.find(
      ({ manifest }) => manifest.kind === kind && isSnapshot(manifest) && !isMadeByTests(manifest),
    );
  // A test run must not change what a person gets back.
  const built = catalog.find(({ manifest }) => isMadeFor(manifest, 'prepare'));
  return latest('manual') ?? latest('automatic') ?? built;
}

export function usable({ manifest, problem }: CatalogEntry): Manifest {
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
 * Each owner's snapshot of that name, or without a name all but undo points. Throws if there is
 * none. Some may have a problem, which must not keep the others from their turn.
 */
export function chooseEntries(
  catalog: CatalogEntry[],
  selector: Selector,
  name?: string,
): CatalogEntry[] {
  // By key, because a damaged manifest may not say who its owner is.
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

/** As `chooseEntries`, for work that needs every one of them. */
export const chooseSnapshots = (
  catalog: CatalogEntry[],
  selector: Selector,
  name?: string,
): Manifest[] => chooseEntries(catalog, selector, name).map(usable);

/** A warning for each of these that work on many snapshots has to pass by. */
export const passedBy = (catalog: CatalogEntry[]): string[] =>
  catalog.flatMap(({ problem }) =>
    problem ? `${problem.message} It was left as it is. ${problem.hint}` : [],
  );

/** Leaves out the entries that are damaged, or from a newer release. */
export const usableIn = (catalog: CatalogEntry[]): Manifest[] =>
  catalog.flatMap(({ manifest, problem }) => (problem ? [] : manifest));

export const ownersIn = (catalog: CatalogEntry[]): Set<string> =>
  new Set(usableIn(catalog).map(({ owner }) => owner));
