// Looking at files that may be missing or unreadable.
import { readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

/** Undefined if `work` throws. */
export function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** Empty if it cannot be read. */
export const readOrEmpty = (path: string): string =>
  attempt(() => readFileSync(path, 'utf8')) ?? '';

export const isFile = (path: string): boolean => attempt(() => statSync(path).isFile()) ?? false;

/** A folder and all those above it, nearest first. */
export function foldersUp(folder: string): string[] {
  const here = resolve(folder);
  return dirname(here) === here ? [here] : [here, ...foldersUp(dirname(here))];
}
