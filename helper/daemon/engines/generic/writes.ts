import type { Files } from '../engine';
import type { Verdict, WriteFollower } from '../writes';

const MOST_ENTRIES = 1000;

/** A copy keeps its files' times, so names and times are enough. */
async function differs(saved: Files, live: Files, tops: string[]): Promise<Verdict> {
  const folders = [...tops];
  let left = MOST_ENTRIES;
  for (const folder of folders) {
    const [before, now] = await Promise.all([saved.list(folder), live.list(folder)]);
    const known = new Set(before.map(({ name }) => name));
    if (before.length !== now.length || now.some(({ name }) => !known.has(name))) return true;
    for (const { name, kind } of now) {
      if (left-- === 0) return undefined;
      const path = `${folder}/${name}`;
      if (kind === 'directory') folders.push(path);
      if (kind !== 'other') continue;
      const [old, present] = await Promise.all([saved.stat(path), live.stat(path)]);
      if (old?.modifiedAt !== present?.modifiedAt) return true;
    }
  }
  return false;
}

export const writes: WriteFollower = {
  follow: (saved, { mounts }) => Promise.resolve((live) => differs(saved, live, mounts)),
};
