import { RewindError } from '../../helper/protocol';
import {
  referenceTo,
  titleOf,
  type Node,
  type SnapshotNode,
  type TargetNode,
} from '../model/nodes';
import type { Services } from '../services';
import { withOperation, type Title } from '../ui/operation';
import { pickOne, pickTarget, snapshotChoices, type Choice } from '../ui/pickers';
import { asWholes, selectedWith } from '../ui/selection';
import { listed, quoted } from '../ui/text';

const setPinned =
  (pinned: boolean) =>
  async (services: Services, node?: Node, selection?: Node[]): Promise<void> => {
    const chosen = asWholes(
      services,
      node?.kind === 'snapshot' ? selectedWith(node, selection) : [await pick(services, pinned)],
    );
    const names = listed(chosen.map(({ snapshot }) => quoted(snapshot.name)));
    const title: Title = [pinned ? 'Pinning' : 'Unpinning', names];
    await withOperation(services, title, chosen, async (controls) => {
      for (const each of chosen)
        await services.session.call('pin', { ...referenceTo(each), pinned }, controls);
    });
  };

export const pin = setPinned(true);
export const unpin = setPinned(false);

async function pick(services: Services, pinned: boolean): Promise<SnapshotNode> {
  const verb = pinned ? 'pin' : 'unpin';
  const choices = (target: TargetNode): Choice<SnapshotNode>[] =>
    snapshotChoices(target).filter(({ value }) => value.snapshot.pinned !== pinned);
  const target = await pickTarget(services, undefined, {
    purpose: `${verb} a snapshot of`,
    accepts: (each) => choices(each).length > 0,
    otherwise: () =>
      new RewindError(
        'snapshotNotFound',
        `There is no snapshot to ${verb}.`,
        'Nothing was changed.',
        { isEmpty: true },
      ),
  });
  return pickOne(`Choose a snapshot of ${titleOf(target)} to ${verb}`, choices(target));
}
