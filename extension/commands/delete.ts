import { plural } from '../../helper/client/format/values';
import { referenceTo, titleOf, type Node, type SnapshotNode } from '../model/nodes';
import type { Services } from '../services';
import { confirmDeletion } from '../ui/deletion';
import { labelOf } from '../ui/descriptions';
import { withOperation } from '../ui/operation';
import { pickMany, pickTarget, snapshotChoices, withSnapshots } from '../ui/pickers';
import { asWholes, selectedWith } from '../ui/selection';

export async function deleteSnapshots(
  services: Services,
  node?: Node,
  selection: Node[] = [],
): Promise<void> {
  const doomed = asWholes(services, await choose(services, node, selection));
  const count = plural(doomed.length, 'snapshot');
  await confirmDeletion(
    doomed.map(({ target, snapshot }) => ({
      ...snapshot,
      name: labelOf(snapshot),
      owner: titleOf(target),
    })),
  );
  await withOperation(services, ['Deleting', count], doomed, async (controls) => {
    for (const [index, each] of doomed.entries()) {
      // The first deletion is the commit point.
      const options = index === 0 ? controls : {};
      // The view has shown it as damaged, and the user has confirmed.
      const force = each.snapshot.problem?.code === 'damagedSnapshot';
      await services.session.call('delete', { ...referenceTo(each), force }, options);
    }
  });
}

async function choose(
  services: Services,
  node: Node | undefined,
  selection: Node[],
): Promise<SnapshotNode[]> {
  if (node?.kind === 'snapshot') return selectedWith(node, selection);
  const target = await pickTarget(services, node, withSnapshots('delete snapshots of'));
  return pickMany(`Choose snapshots of ${titleOf(target)} to delete`, snapshotChoices(target));
}
