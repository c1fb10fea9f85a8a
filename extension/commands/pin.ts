import { RewindError } from '../../helper/protocol';
import {
  referenceTo,
  titleOf,
  type Node,
  type SnapshotNode,
  type TargetNode,
} from '../model/nodes';
import type { Services } from '../services';
import { runOperation } from '../ui/operation';
import { pickOne, pickTarget, snapshotChoices, type Choice } from '../ui/pickers';
import { quoted } from '../ui/text';

export const pin = (services: Services, node?: Node): Promise<void> =>
  setPinned(services, node, true);

export const unpin = (services: Services, node?: Node): Promise<void> =>
  setPinned(services, node, false);

async function setPinned(
  services: Services,
  node: Node | undefined,
  pinned: boolean,
): Promise<void> {
  const chosen = node?.kind === 'snapshot' ? node : await pick(services, pinned);
  const title = `${pinned ? 'Pinning' : 'Unpinning'} ${quoted(chosen.snapshot.name)}`;
  await runOperation(services, title, 'pin', { ...referenceTo(chosen), pinned }, { on: [chosen] });
}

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
      ),
  });
  return pickOne(`Choose a snapshot of ${titleOf(target)} to ${verb}`, choices(target));
}
