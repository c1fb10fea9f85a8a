// Compose names a project after its folder, so projects in two places can have one name, and their
// services one owner. The folder that each manifest records keeps their snapshots apart.
import { RewindError } from '../../protocol';
import { readCatalog } from '../store/catalog';
import { hostRealpath } from '../store/host-visibility';
import type { CatalogEntry, Manifest } from '../store/manifest';
import { ownerKey, type Store } from '../store/store';
import { withName } from './lookup';

/** An owner's snapshots from one folder, or from any. */
export interface OwnerScope {
  owner: string;
  folder?: string;
}

/** Both folders come from Docker's labels. An unknown folder matches any other. */
export async function isSameFolder(a?: string, b?: string): Promise<boolean> {
  if (a === undefined || b === undefined || a === b) return true;
  return (await canonicalFolder(a)) === (await canonicalFolder(b));
}

/** A shell gives Compose the path that was typed: through a link, or on Windows in any case. */
async function canonicalFolder(folder: string): Promise<string> {
  if (folder.startsWith('/')) return hostRealpath(folder).catch(() => folder);
  return folder.toLowerCase().replaceAll('\\', '/');
}

export async function inScope(
  catalog: CatalogEntry[],
  scopes: OwnerScope[],
): Promise<CatalogEntry[]> {
  const folders = new Map(scopes.map(({ owner, folder }) => [ownerKey(owner), folder]));
  const verdicts = await Promise.all(
    catalog.map(
      async ({ ownerKey: key, manifest }) =>
        folders.has(key) && isSameFolder(manifest.folder, folders.get(key)),
    ),
  );
  return catalog.filter((_, index) => verdicts[index]);
}

/** The snapshots and undo points in these scopes, newest first. */
export const readOwned = async (
  store: Store,
  scopes: OwnerScope[],
  name?: string,
): Promise<CatalogEntry[]> => selectOwned(await readCatalog(store, ownersOf(scopes)), scopes, name);

/**
 * Narrows the owners' catalog `all` to the scopes. If the requested `name` is an id, its folder
 * replaces the scopes' folders. If two folders have a snapshot of that name, this throws.
 */
export async function selectOwned(
  all: CatalogEntry[],
  scopes: OwnerScope[],
  name?: string,
): Promise<CatalogEntry[]> {
  const folder = all.find(({ manifest }) => manifest.id === name)?.manifest.folder;
  const owned = await inScope(
    all,
    scopes.map((scope) => ({ ...scope, folder: folder ?? scope.folder })),
  );
  if (name !== undefined) await requireOneFolder(withName(owned, name));
  return owned;
}

export const ownersOf = (scopes: OwnerScope[]): string[] => scopes.map(({ owner }) => owner);

/** Throws if the snapshots that a name could mean were taken in different folders. */
export async function requireOneFolder(namesakes: CatalogEntry[]): Promise<void> {
  const manifests = namesakes.map(({ manifest }) => manifest);
  for (const one of manifests) {
    const first = manifests.find(({ owner }) => owner === one.owner) ?? one;
    if (await isSameFolder(one.folder, first.folder)) continue;
    const where = ({ id, folder }: Manifest): string => `${id} (from ${folder ?? ''})`;
    throw new RewindError(
      'ambiguousTarget',
      `${one.owner} has had snapshots taken in several folders, so "${one.name}" is not enough.`,
      `Name one by its id, such as ${where(first)} or ${where(one)}.`,
    );
  }
}
