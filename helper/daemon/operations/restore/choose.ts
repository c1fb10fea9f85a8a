// Which snapshot each target of a restore gets.
import type { Selector } from '../../../protocol';
import { findLatest, findNamed, ofOwner, usable, withName } from '../../catalog/lookup';
import { inScope, readOwned, requireOneFolder } from '../../catalog/ownership';
import type { Owner } from '../../discovery/owner';
import type { Target } from '../../discovery/plan';
import { readCatalog } from '../../store/catalog';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import type { Store } from '../../store/store';
import { notFound } from './not-found';
import { pointToUndo } from './undo-point';

export interface RestoreRequest extends Selector {
  name?: string;
  from?: string;
  isUndo: boolean;
  point?: string;
}

export interface Choice {
  target: Target;
  manifest: Manifest;
}

export interface Chosen {
  /** The targets' own snapshots, newest first. */
  catalog: CatalogEntry[];
  /** The snapshot that the request names. */
  leader: Manifest;
  /** By target: the leader itself, or the snapshot of its group or of its name. */
  entries: Map<string, CatalogEntry>;
}

export async function choose(
  store: Store,
  targets: Owner[],
  wish: RestoreRequest,
): Promise<Chosen> {
  const catalog = await readOwned(store, targets);
  const offered = wish.from === undefined ? catalog : await offeredBy(store, targets, wish);
  const picked = wish.isUndo
    ? await pointToUndo(store, targets, catalog, wish)
    : pick(offered, wish);
  if (!picked) throw await notFound(store, targets, wish, offered);
  const leader = usable(picked);
  const { name, kind, group } = leader;
  const entries = new Map<string, CatalogEntry>();
  for (const target of targets) {
    const own = ofOwner(
      offered,
      wish.project === undefined ? leader.owner : sourceOf(target, wish),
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

/** What `from` stands for, out of one folder. Given a target's own name, that is another folder. */
async function offeredBy(
  store: Store,
  targets: Owner[],
  wish: RestoreRequest,
): Promise<CatalogEntry[]> {
  const { from = '', name, project } = wish;
  const all = await readCatalog(store);
  const byService = all.filter(({ manifest }) =>
    targets.some(
      (target) =>
        sourceOf(target, wish) === manifest.owner && manifest.project === from.split('/')[0],
    ),
  );
  const byName = all.filter(({ manifest }) => [manifest.owner, manifest.container].includes(from));
  const theirs =
    project !== undefined || (byName.length === 0 && !from.includes('/')) ? byService : byName;
  const own = await inScope(theirs, targets);
  const foreign = theirs.filter((entry) => !own.includes(entry));
  const picked = pick(foreign, wish);
  if (!picked) return pick(own, wish) ? own : theirs;
  if (picked.manifest.id !== name)
    await requireOneFolder(name === undefined ? foreign : withName(foreign, name));
  const { folder } = picked.manifest;
  return inScope(
    foreign,
    foreign.map(({ manifest: { owner } }) => ({ owner, folder })),
  );
}
