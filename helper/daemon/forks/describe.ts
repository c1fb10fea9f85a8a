import type { ForkInfo } from '../../protocol';
import type { CatalogEntry } from '../store/manifest';
import type { Fork } from './fork';

/** A fork goes on with the data that it began with, whatever becomes of that snapshot or its name. */
export function describeFork({ info }: Fork, catalog: CatalogEntry[]): ForkInfo {
  const { snapshot } = info;
  if (!snapshot) return info;
  const now = catalog.find(({ manifest }) => manifest.id === snapshot.id)?.manifest;
  return { ...info, snapshot: { ...snapshot, ...(now ? { name: now.name } : { deleted: true }) } };
}
