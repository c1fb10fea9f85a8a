// Which snapshot each target of a restore gets.
import type { Params } from '../../../protocol';
import { findLatest, findNamed, ofOwner, requireUsable, withName } from '../../catalog/lookup';
import { inScope, ownersOf, requireOneFolder } from '../../catalog/ownership';
import type { Owner } from '../../discovery/owner';
import type { Target } from '../../discovery/plan';
import { readCatalog } from '../../store/catalog';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import type { VerbScope } from '../context';
import { notFound } from './not-found';
import { pointToUndo } from './undo-point';

export type RestoreRequest = Params<'restore'> & Params<'undo'> & { isUndo: boolean };

export interface Selected {
  target: Target;
  manifest: Manifest;
}

export interface Selection {
  /** The targets' own snapshots, newest first. */
  catalog: CatalogEntry[];
  /** The snapshot that the request names. */
  leader: Manifest;
  /** By target: the leader itself, or the snapshot of its group or of its name. */
  entries: Map<string, CatalogEntry>;
}

export async function selectSnapshots(
  { context, store }: VerbScope,
  targets: Owner[],
  request: RestoreRequest,
): Promise<Selection> {
  const catalog = await inScope(
    await readCatalog(store, ownersOf(targets), context.catalogMemory),
    targets,
  );
  const offered = request.from === undefined ? catalog : await offeredBy(store, targets, request);
  const picked = request.isUndo
    ? await pointToUndo(store, targets, catalog, request)
    : pick(offered, request);
  if (!picked) throw await notFound(store, targets, request, offered);
  const leader = requireUsable(picked);
  const { name, kind, group } = leader;
  const entries = new Map<string, CatalogEntry>();
  for (const target of targets) {
    const own = ofOwner(
      offered,
      request.project === undefined ? leader.owner : sourceOf(target, request),
    );
    const match =
      own.find(
        ({ manifest }) => manifest === leader || (group !== undefined && manifest.group === group),
      ) ?? (kind === 'undo' ? undefined : findNamed(own, name));
    if (match) entries.set(target.owner, match);
  }
  return { catalog, leader, entries };
}

/** `catalog` is newest first. */
function pick(
  catalog: CatalogEntry[],
  { name, project }: RestoreRequest,
): CatalogEntry | undefined {
  if (name !== undefined) return findNamed(catalog, name);
  return findLatest(catalog.filter(({ manifest }) => project === undefined || manifest.group));
}

/** The same service in the project that `from` names, by itself or by one of its services. */
function sourceOf({ owner, project = '', service }: Owner, { from }: RestoreRequest): string {
  if (from === undefined || service === undefined) return owner;
  return (from.split('/')[0] ?? '') + owner.slice(project.length);
}

/** The snapshots that `from` names, all of one folder. A target's own name means another folder's. */
async function offeredBy(
  store: Store,
  targets: Owner[],
  request: RestoreRequest,
): Promise<CatalogEntry[]> {
  const { from = '', name, project } = request;
  const all = await readCatalog(store);
  const byService = all.filter(({ manifest }) =>
    targets.some(
      (target) =>
        sourceOf(target, request) === manifest.owner && manifest.project === from.split('/')[0],
    ),
  );
  const byName = all.filter(({ manifest }) => [manifest.owner, manifest.container].includes(from));
  const theirs =
    project !== undefined || (byName.length === 0 && !from.includes('/')) ? byService : byName;
  const own = await inScope(theirs, targets);
  const foreign = theirs.filter((entry) => !own.includes(entry));
  const picked = pick(foreign, request);
  if (!picked) return pick(own, request) ? own : theirs;
  if (picked.manifest.id !== name)
    await requireOneFolder(name === undefined ? foreign : withName(foreign, name));
  const { folder } = picked.manifest;
  return inScope(
    foreign,
    foreign.map(({ manifest: { owner } }) => ({ owner, folder })),
  );
}
