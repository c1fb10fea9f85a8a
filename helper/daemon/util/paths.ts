/** Whether `inner` is `outer` or lies below it. Both are absolute and normalised. */
export const isWithin = (inner: string, outer: string): boolean =>
  inner === outer || inner.startsWith(outer === '/' ? outer : `${outer}/`);

export const overlaps = (a: string, b: string): boolean => isWithin(a, b) || isWithin(b, a);
