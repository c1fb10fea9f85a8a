const MOST_LISTED = 8;

/** For messages: "a, b, c and 4 more". */
export function listSome(names: string[]): string {
  const more = names.length - MOST_LISTED;
  return names.slice(0, MOST_LISTED).join(', ') + (more > 0 ? ` and ${more} more` : '');
}
