// A project's snapshot is one thing: its parts are named, pinned and deleted together.
import { RewindError, type ErrorCode } from '../../protocol';
import { readCatalog } from '../store/catalog';
import { isProjectPart, type CatalogEntry, type Manifest } from '../store/manifest';
import type { Store } from '../store/store';
import { listSome } from '../util/list-some';

/** All parts of the snapshot, `manifest` included. `catalog` must cover every owner. */
export const partsOf = (catalog: CatalogEntry[], manifest: Manifest): Manifest[] =>
  isProjectPart(manifest)
    ? catalog.map((each) => each.manifest).filter(({ group }) => group === manifest.group)
    : [manifest];

export async function otherPartsOf(store: Store, manifest: Manifest): Promise<Manifest[]> {
  const catalog = isProjectPart(manifest) ? await readCatalog(store) : [];
  return partsOf(catalog, manifest).filter(({ id }) => id !== manifest.id);
}

/** Throws if the manifest is part of a project's snapshot. `hint` gets the project's name. */
export async function requireNoPart(
  store: Store,
  manifest: Manifest,
  code: ErrorCode,
  hint: (project: string) => string,
): Promise<void> {
  const others = await otherPartsOf(store, manifest);
  if (others.length === 0) return;
  const { name, kind, project = '' } = manifest;
  const pin = [manifest, ...others].some(({ pinned }) => pinned) ? 'pinned ' : '';
  throw new RewindError(
    code,
    `"${name}" is part of the project ${project}’s ${pin}${kind === 'undo' ? 'undo point' : 'snapshot'}, which also holds ${listSome(others.map(({ owner }) => owner))}.`,
    hint(project),
    { project },
  );
}

/** A new snapshot of one database must not replace a part of a project's snapshot. */
export async function requireReplaceable(store: Store, namesakes: CatalogEntry[]): Promise<void> {
  const hint = (project: string): string =>
    `Choose another name, or replace or delete the snapshot of the whole project ${project}.`;
  for (const { manifest } of namesakes) await requireNoPart(store, manifest, 'nameTaken', hint);
}
