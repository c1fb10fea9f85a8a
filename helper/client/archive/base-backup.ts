// `pg_basebackup --format=tar` writes two files, and neither starts without the other.
import { readdir, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { RewindError } from '../../protocol';
import { isFile } from '../files';

const BASE = /^base\.tar(\.\w+)?$/;
/** Also under a name that someone gave it. */
const WAL = /(^|[^a-z])(wal|xlog)([^a-z]|$)/i;
const OWN_WAL = /^pg_wal\.tar(\.\w+)?$/;

export const isWal = (path: string): boolean => WAL.test(basename(path));

/** Whether a word after the file is the other half of a base backup, and not the snapshot's name. */
export const isOtherHalf = (file: string, word: string): boolean =>
  isWal(file) !== isWal(word) && /\.t/.test(word) && isFile(word);

/** Of some archives' names, those to import together. Empty where that cannot be told. */
export function wantedAmong(names: string[]): string[] {
  if (names.length === 1) return names;
  const bases = names.filter((name) => BASE.test(basename(name)));
  const wals = names.filter((name) => OWN_WAL.test(basename(name)));
  return bases.length === 1 && wals.length <= 1 ? [...bases, ...wals] : [];
}

/** What importing `file` means: that file, or the base backup that it is the folder or the base of. */
export async function filesMeantBy(file: string): Promise<string[]> {
  const isFolder = (await stat(file).catch(() => undefined))?.isDirectory() === true;
  if (!isFolder && !BASE.test(basename(file))) return [file];
  const folder = isFolder ? file : dirname(file);
  const names = await readdir(folder).catch((): string[] => []);
  const base = isFolder ? names.find((name) => BASE.test(name)) : basename(file);
  if (base === undefined) {
    throw new RewindError(
      'fileError',
      `Cannot read ${file}: it is a directory.`,
      'Import a tar of it: tar -C <directory> -cf - . | db-rewind import <container> -',
      { errno: 'EISDIR', path: file },
    );
  }
  // Postgres leaves its WAL uncompressed when the server has compressed the rest.
  const wal = [base.replace('base', 'pg_wal'), ...names.filter((name) => OWN_WAL.test(name))].find(
    (name) => names.includes(name),
  );
  return [base, ...(wal ? [wal] : [])].map((name) => join(folder, name));
}
