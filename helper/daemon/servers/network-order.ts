// A container can share the network of another, as a Dev Container does its database's. It can start
// only while that one runs, and it is cut off when that one restarts.
import type { ContainerSummary } from '../docker/containers';

type Networked = Pick<ContainerSummary, 'id' | 'name' | 'networkOf'>;

export const networkOwnerOf = <T extends Networked>(
  { networkOf }: Networked,
  all: T[],
): T | undefined => all.find(({ id, name }) => networkOf === id || networkOf === name);

/** The containers of `all` through which it reaches its network, nearest first. */
export function networkOwnersOf<T extends Networked>(member: Networked, all: T[]): T[] {
  const owners: T[] = [];
  let owner = networkOwnerOf(member, all);
  for (; owner && !owners.includes(owner); owner = networkOwnerOf(owner, all)) owners.push(owner);
  return owners;
}

/** Groups that can be started together, each after the one before. */
export function inNetworkOrder<T extends { container: Networked }>(items: T[]): T[][] {
  const all = items.map(({ container }) => container);
  const groups: (T[] | undefined)[] = [];
  for (const item of items) (groups[networkOwnersOf(item.container, all).length] ??= []).push(item);
  return groups.filter((group) => group !== undefined);
}
