import { describeTouched } from '../../helper/client/format/touched';
import { formatDuration } from '../../helper/client/format/values';
import { RewindError, type RestoreResult } from '../../helper/protocol';
import { snapshotNode, titleOf, type Node, type TargetNode } from '../model/nodes';
import type { Services } from '../services';
import { setting } from '../settings';
import { reportingErrors } from '../ui/errors';
import type { Action } from '../ui/notify';
import { runOperation } from '../ui/operation';
import { announce } from '../ui/outcomes';
import { pickTarget } from '../ui/pickers';
import { withContainers } from './bring-up';

export async function undo(services: Services, node?: Node): Promise<void> {
  const target = await pickTarget(services, node, {
    purpose: 'take back to before its last restore',
    accepts: ({ undoPoints }) => undoPoints.length > 0,
    otherwise: () =>
      new RewindError('nothingToUndo', 'There is no restore to undo.', 'Nothing was changed.'),
  });
  const [newest] = target.undoPoints;
  const present = newest && (await withContainers(services, snapshotNode(target, newest), 'Undo'));
  await goBack(services, present?.target ?? target);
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
    run: () => reportingErrors(services.log, () => goBack(services, target, point)),
  };
}

async function goBack(services: Services, target: TargetNode, point?: string): Promise<void> {
  const subject = titleOf(target);
  const title = `Undoing the restore of ${subject}`;
  const params = { ...target.selector, standby: setting('standby') };
  const result = await (point === undefined
    ? runOperation(services, title, 'undo', params, { on: [target] })
    : runOperation(services, title, 'restore', { ...params, name: point }, { on: [target] }));
  const outcome = `Undid the restore of ${subject} in ${formatDuration(result.elapsedMs)}.`;
  announce(services, [outcome, ...describeTouched(result, result.undoPoints)].join(' '), result);
}
