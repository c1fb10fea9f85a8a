import { keyOf, type Node, type SnapshotNode } from '../model/nodes';
import { wholeOf } from '../model/timeline';
import type { Services } from '../services';

/** The snapshots that a click on this one is about: all that are selected, if it is among them. */
export const selectedWith = (node: SnapshotNode, selection: Node[] = []): SnapshotNode[] =>
  selection.includes(node) ? selection.filter((each) => each.kind === 'snapshot') : [node];

/** A part of a project's snapshot stands for all of it. */
export function asWholes({ model: { catalog } }: Services, nodes: SnapshotNode[]): SnapshotNode[] {
  const wholes = nodes.map((node) => (catalog ? wholeOf(catalog, node) : node));
  return [...new Map(wholes.map((node) => [keyOf(node), node])).values()];
}
