// Naming new snapshots. A name is free text, and is kept as it was typed.
import { MAX_NAME_LENGTH, RewindError } from '../../protocol';
import type { CatalogEntry, Manifest } from '../store/manifest';
import { findNamed } from './lookup';

export function checkName(name: string): string {
  if (name.trim() === '')
    throw new RewindError(
      'invalidRequest',
      'A snapshot’s name cannot be blank.',
      'Give it a name.',
    );
  if (Array.from(name.normalize()).length <= MAX_NAME_LENGTH) return name;
  throw new RewindError(
    'limitExceeded',
    `A snapshot’s name can have at most ${MAX_NAME_LENGTH} characters.`,
    'Choose a shorter one.',
  );
}

export const nameTaken = ({ owner, name }: Manifest, hint: string): RewindError =>
  new RewindError('nameTaken', `${owner} already has a snapshot named "${name}".`, hint);

/** The local time, in a form that needs no quotes. */
export function timestamp(): string {
  const now = new Date();
  const local = new Date(now.getTime() - now.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 19).replace('T', '_').replaceAll(':', '-');
}

export function unusedName(prefix: string, catalog: CatalogEntry[]): string {
  const base = prefix + timestamp();
  let name = base;
  for (let count = 2; findNamed(catalog, name); count++) name = `${base}_${count}`;
  return name;
}
