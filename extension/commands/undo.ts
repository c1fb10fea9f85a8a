import { describeTouched } from '../../helper/client/format/touched';
import { formatDuration } from '../../helper/client/format/values';
import { RewindError, type RestoreResult } from '../../helper/protocol';
import { snapshotNode, titleOf, type Node, type TargetNode } from '../model/nodes';
import type { Services } from '../services';
import { setting } from '../settings';
import { reportingErrors } from '../ui/errors';
import { confirm, type Action } from '../ui/notify';
import { runOperation, type Title } from '../ui/operation';
import { announce } from '../ui/outcomes';
import { answered, pickTarget } from '../ui/pickers';
import { withContainers } from './bring-up';

export async function undo(services: Services, node?: Node): Promise<void> {
  const target = await pickTarget(services, node, {
    purpose: 'take back to before its last restore',
    accepts: ({ undoPoints }) => undoPoints.length > 0,
    otherwise: () =>
      new RewindError('nothingToUndo', 'There is no restore to undo.', 'Nothing was changed.'),
  });
  const [newest] = target.undoPoints;
  // Also what makes the second click of a double click harmless, after a quick undo.
  if (newest?.redoes)
    answered(
      await confirm(
        `Redo the restore of ${titleOf(target)}?`,
        'It has been undone already. The present data is kept as an undo point.',
        'Redo',
      ),
    );
  const present = newest && (await withContainers(services, snapshotNode(target, newest), 'Undo'));
  await goBack(services, present?.target ?? target, { isRedo: newest?.redoes });
}

/** Undoes this very restore, even when its notification is clicked after later ones. */
export function undoAction(
  services: Services,
  target: TargetNode,
  restored: RestoreResult,
): Action {
  const point = restored.undoPoints[0]?.id;
  return {
    title: 'Undo',
    run: () => reportingErrors(services.log, () => goBack(services, target, { point })),
  };
}

async function goBack(
  services: Services,
  target: TargetNode,
  { point, isRedo }: { point?: string; isRedo?: boolean },
): Promise<void> {
  const subject = titleOf(target);
  const title: Title = [isRedo ? 'Redoing' : 'Undoing', `the restore of ${subject}`];
  const params = { ...target.selector, point, standby: setting('standby') };
  const result = await runOperation(services, title, 'undo', params, { on: [target] });
  const outcome = `${result.redone ? 'Redid' : 'Undid'} the restore of ${subject} in ${formatDuration(result.elapsedMs)}.`;
  announce(services, [outcome, ...describeTouched(result, result.undoPoints)].join(' '), result);
}
