import { RewindError } from '../../../protocol';
import { findNamed, noSuchSnapshot, usable, withName } from '../../catalog/lookup';
import { readOwned, type Scope } from '../../catalog/ownership';
import type { Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';

/** The parts that a restore would use: the group, and other services' snapshots of that name. */
export async function chooseParts(
  store: Store,
  scopes: Scope[],
  project: string,
  name: string,
): Promise<Manifest[]> {
  const catalog = await readOwned(store, scopes, name);
  const named = findNamed(catalog, name);
  if (!named) throw noSuchSnapshot(project, name, catalog);
  const { group, groupSize = 1, kind, name: shown } = usable(named);
  const grouped = catalog.filter(
    (entry) => entry === named || (group !== undefined && entry.manifest.group === group),
  );
  const others = (kind === 'undo' ? [] : withName(catalog, shown)).filter(
    ({ ownerKey }) => !grouped.some((entry) => entry.ownerKey === ownerKey),
  );
  const parts = [...grouped, ...others].map(usable);
  if (parts.length >= groupSize) return parts.sort((a, b) => a.owner.localeCompare(b.owner));
  throw new RewindError(
    'snapshotNotFound',
    `"${shown}" does not cover the whole project: a part of it has been deleted.`,
    'Export its services one by one, or take a new snapshot.',
  );
}
