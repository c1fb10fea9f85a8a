// The error for a snapshot that a target does not have, which says where there is one.
import { RewindError, type Selector } from '../../../protocol';
import { findNamed, noSuchSnapshot } from '../../catalog/lookup';
import { inScope } from '../../catalog/ownership';
import type { Owner } from '../../discovery/owner';
import { readCatalog } from '../../store/catalog';
import { isSnapshot, type CatalogEntry, type Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import { listSome } from '../../util/list-some';

export const labelOf = ({ container, project }: Selector): string =>
  container ?? `the project ${project ?? ''}`;

/** `searched` is where it was looked for. */
export async function notFound(
  store: Store,
  targets: Owner[],
  request: Selector & { name?: string; from?: string },
  searched: CatalogEntry[],
): Promise<RewindError> {
  const { name, from, project } = request;
  const error = noSuchSnapshot(from ?? labelOf(request), name, searched);
  const all = (await readCatalog(store)).filter(({ problem }) => !problem);
  const own = await inScope(all, targets);
  const matching = all
    .filter((entry) => !own.includes(entry))
    .filter((entry) => (name === undefined ? isSnapshot(entry.manifest) : findNamed([entry], name)))
    .map(({ manifest }) => manifest);
  const alike = matching.filter(
    ({ service }) => service && targets.some((each) => each.service === service),
  );
  const found = alike.length > 0 || name === undefined || project !== undefined ? alike : matching;
  const whose = (manifest: Manifest): string => (project && manifest.project) ?? manifest.owner;
  const [first] = found;
  if (!first) {
    if (from === undefined || searched.length > 0) return error;
    return new RewindError(
      error.code,
      error.message,
      '"db-rewind list" shows every snapshot and its owner.',
    );
  }
  const places = found.map((each) => `${whose(each)}${each.folder ? ` in ${each.folder}` : ''}`);
  return new RewindError(
    error.code,
    `${error.message} There is one${name === undefined ? `, "${first.name}",` : ''} of ${listSome([...new Set(places)])}.`,
    `If you mean that one, add --from ${whose(first)}.${searched.length > 0 ? ` ${error.hint}` : ''}`,
  );
}
