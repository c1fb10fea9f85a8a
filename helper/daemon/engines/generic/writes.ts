import { createHash } from 'node:crypto';
import type { Files } from '../engine';
import type { Place, WriteFollower } from '../capabilities/writes';

const MOST_ENTRIES = 1000;
/** This suffix marks a position that is incomplete, because there were too many files. */
export const UNFINISHED = '…';

/** A copy keeps its files' times, so names and times are enough. */
export async function positionOfPlainFiles(files: Files, { mounts }: Place): Promise<string> {
  const hash = createHash('sha256');
  const folders = [...mounts];
  let left = MOST_ENTRIES;
  for (const folder of folders) {
    const entries = (await files.list(folder)).sort((a, b) => (a.name < b.name ? -1 : 1));
    hash.update(JSON.stringify(entries));
    for (const { name, kind } of entries) {
      if (left-- === 0) return hash.digest('hex') + UNFINISHED;
      const path = `${folder}/${name}`;
      if (kind === 'directory') folders.push(path);
      if (kind === 'other') hash.update(`${(await files.stat(path))?.modifiedAt ?? ''} `);
    }
  }
  return hash.digest('hex');
}

export const writes: WriteFollower = {
  positionOf: positionOfPlainFiles,
  follow: (position, place) => async (files) =>
    (await positionOfPlainFiles(files, place)) !== position ||
    (position.endsWith(UNFINISHED) ? undefined : false),
};
