import { expires, RewindError } from '../../helper/protocol';
import {
  referenceTo,
  snapshotNode,
  titleOf,
  type ForkNode,
  type Node,
  type SnapshotNode,
} from '../model/nodes';
import { Timeline, wholeOf } from '../model/timeline';
import type { Services } from '../services';
import { labelOf, summariseSnapshot } from '../ui/descriptions';
import { runOperation } from '../ui/operation';
import { askName, pickOne } from '../ui/pickers';
import { dotted, inert, quoted } from '../ui/text';
import { forkChoices } from './forks';
import { takeSnapshot, unusedName } from './snapshot';

/** Makes a snapshot of what would otherwise expire: an undo point, or a fork. */
export async function keep(services: Services, node?: Node): Promise<void> {
  const picked = node?.kind === 'fork' || node?.kind === 'snapshot' ? node : await pick(services);
  if (picked.kind === 'fork') return takeSnapshot(services, picked);
  const chosen = wholeOf(await services.model.load(), picked);
  const { snapshot, target } = chosen;
  const newName = await askName({
    title: inert(`Keep ${quoted(labelOf(snapshot))}`),
    prompt: 'Name it, and it becomes a snapshot that does not expire.',
    value: unusedName(snapshot.description ?? snapshot.name, target),
  });
  if (newName === undefined) return;
  await runOperation(
    services,
    ['Keeping', quoted(newName)],
    'rename',
    { ...referenceTo(chosen), newName },
    { on: [chosen] },
  );
}

async function pick({ model }: Services): Promise<SnapshotNode | ForkNode> {
  const catalog = await model.load();
  const timeline = new Timeline(catalog.roots);
  const undoPoints = [...new Set([...catalog.roots, ...catalog.databases])].flatMap((target) =>
    timeline
      .entriesAt(target)
      .filter(expires)
      .map((point) => ({
        label: labelOf(point),
        description: dotted(titleOf(target), summariseSnapshot(point)),
        value: snapshotNode(target, point),
      })),
  );
  const choices = [...forkChoices(catalog), ...undoPoints];
  if (choices.length === 0)
    throw new RewindError(
      'snapshotNotFound',
      'There is no undo point or fork to keep.',
      'Nothing was changed.',
      { isEmpty: true },
    );
  return pickOne<SnapshotNode | ForkNode>('Choose what to keep as a snapshot', choices);
}
