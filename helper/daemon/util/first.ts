/** The first item of a list that is known not to be empty. */
export function first<T>([item]: T[]): T {
  if (item === undefined) throw new Error('A list is empty that cannot be');
  return item;
}
