import { posix } from 'node:path';

/** Whether `inner` is `outer` or lies below it. Both are absolute and normalised. */
export const isWithin = (inner: string, outer: string): boolean =>
  inner === outer || inner.startsWith(outer === '/' ? outer : `${outer}/`);

export const overlaps = (a: string, b: string): boolean => isWithin(a, b) || isWithin(b, a);

/** Resolves the links in an absolute path. `targetOf` gives undefined for an entry that is no link. */
export async function resolveLinks(
  path: string,
  targetOf: (path: string, linksFollowed: number) => Promise<string | undefined>,
): Promise<string> {
  let [resolved, links] = ['/', 0];
  const left = path.split('/');
  for (let name = left.shift(); name !== undefined; name = left.shift()) {
    const next = posix.join(resolved, name);
    const target = next === resolved || name === '..' ? undefined : await targetOf(next, links);
    if (target === undefined) resolved = next;
    else {
      links++;
      left.unshift(...target.split('/'));
      if (target.startsWith('/')) resolved = '/';
    }
  }
  return resolved;
}
