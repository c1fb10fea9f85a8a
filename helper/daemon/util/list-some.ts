/** For messages: "a, b, c and 4 more". */
export function listSome(names: string[], most = 8): string {
  const more = names.length - most;
  return names.slice(0, most).join(', ') + (more > 0 ? ` and ${more} more` : '');
}
