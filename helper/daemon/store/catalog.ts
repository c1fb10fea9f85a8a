import { watch } from 'node:fs';
import * as z from 'zod/mini';
import { errnoOf } from './directory';
import {
  damagedManifest,
  MANIFEST_FILE,
  manifestFile,
  parseManifest,
  type CatalogEntry,
  type Manifest,
} from './manifest';
import { OBSERVATION_SUFFIX } from './observations';
import { readRecord, writeRecord } from './records';
import { ownerKey, standInFor, type Store } from './store';

const FILES_AT_ONCE = 32;
/** The errors with which a disk or a filesystem reports that one file is damaged. */
const UNREADABLE = ['EIO', 'EBADMSG', 'EUCLEAN'];

/** A cache of parsed manifests. Its entries are shared, so a caller must not change them. */
export type CatalogMemory = Map<string, { stamp: string; entry: CatalogEntry }>;

/** The snapshots and undo points of some owners, or of all, newest first. */
export async function readCatalog(
  store: Store,
  owners?: string[],
  memory?: CatalogMemory,
): Promise<CatalogEntry[]> {
  const keys = owners?.map(ownerKey);
  const listed = new Set(await store.manifests.list());
  const files = [...listed].filter((file) => {
    const key = MANIFEST_FILE.exec(file)?.[1];
    return key !== undefined && (keys?.includes(key) ?? true);
  });
  for (const file of memory?.keys() ?? []) if (!listed.has(file)) memory?.delete(file);
  const found: (CatalogEntry | undefined)[] = [];
  while (files.length > 0) {
    const batch = files.splice(0, FILES_AT_ONCE);
    found.push(...(await Promise.all(batch.map((file) => readEntry(store, file, memory)))));
  }
  const entries = found.filter((each) => each !== undefined);
  const names = [...(owners ?? []), ...entries.map(({ manifest }) => manifest.owner)];
  return entries
    .map((entry) => withOwnerFrom(store, names, entry))
    .sort((a, b) => Date.parse(b.manifest.createdAt) - Date.parse(a.manifest.createdAt));
}

/** A damaged manifest may have lost its owner's name. This finds the name again by its hash. */
function withOwnerFrom(store: Store, names: string[], entry: CatalogEntry): CatalogEntry {
  const { manifest, problem, ownerKey: key } = entry;
  const standIn = standInFor(key);
  if (!problem || manifest.owner !== standIn) return entry;
  const owner = names.find((name) => name !== standIn && ownerKey(name) === key);
  if (owner === undefined) return entry;
  const container = manifest.container === standIn ? owner : manifest.container;
  const named = { ...manifest, owner, container };
  const path = `${store.manifests.path}/${manifestFile(named)}`;
  const reworded = problem.code === 'damagedSnapshot' ? damagedManifest(named, path) : problem;
  return { ownerKey: key, manifest: named, problem: reworded };
}

export async function readEntry(
  store: Store,
  file: string,
  memory?: CatalogMemory,
): Promise<CatalogEntry | undefined> {
  const stat = store.manifests.statNow(file);
  if (!stat) return undefined;
  const stamp = [stat.ino, stat.ctimeNs, stat.size].join();
  const known = memory?.get(file);
  if (known?.stamp === stamp) return known.entry;
  const text = await store.manifests.readWhole(file).catch((error: unknown) => {
    if (UNREADABLE.includes(errnoOf(error) ?? '')) return '';
    throw error;
  });
  if (text === undefined) return undefined;
  const entry = parseManifest(
    `${store.manifests.path}/${file}`,
    text,
    stat.mtime,
    store.knowsEngine,
  );
  // A failed read is not cached, because the next one may work.
  if (text !== '') memory?.set(file, { stamp, entry });
  return entry;
}

export async function isPublished(store: Store, id: string): Promise<boolean> {
  return (await store.manifests.list()).some((file) => MANIFEST_FILE.exec(file)?.[2] === id);
}

const recentSchema = z.object({ snapshot: z.string(), at: z.string() });
export type Recent = z.infer<typeof recentSchema>;

/** Which snapshot an owner last took or restored. */
export const readRecent = (store: Store, key: string): Promise<Recent | undefined> =>
  readRecord(store.recent, `${key}.json`, recentSchema);

export async function markRecent(store: Store, { owner, id }: Manifest): Promise<void> {
  const recent: Recent = { snapshot: id, at: new Date().toISOString() };
  // This record is only a hint, so a failure must not fail an operation that has succeeded.
  await writeRecord(store, store.recent, `${ownerKey(owner)}.json`, recent).catch(() => undefined);
}

/** Reports changes made by any helper. */
export function watchCatalog(store: Store, onChange: () => void): Disposable {
  const watchers = [store.manifests, store.recent].map((folder) =>
    watch(folder.at('.'), (_, file) => {
      // Listing the containers writes observations, which must not set off the next listing.
      if (!file?.includes(OBSERVATION_SUFFIX)) onChange();
    }).on('error', onChange),
  );
  return { [Symbol.dispose]: () => watchers.forEach((watcher) => watcher.close()) };
}
