// What a restore would do, in the words of its confirmation.
import { capitalised, formatTaken } from '../../helper/client/format/values';
import type { RestorePreview, TouchedContainer } from '../../helper/protocol';
import { partsOf, type SnapshotNode } from '../model/nodes';
import { lines, listed, quoted } from './text';

/** `branch` is the one that is checked out now. */
export function describePreview(
  node: SnapshotNode,
  preview: RestorePreview,
  branch?: string,
): string {
  const { branch: takenOn, kind } = node.snapshot;
  const taken = capitalised(formatTaken(node.snapshot));
  const origin = takenOn === undefined ? '' : `, on branch ${quoted(takenOn)}`;
  const isElsewhere = takenOn !== undefined && branch !== undefined && branch !== takenOn;
  const changed = partsOf(node).filter(({ target }) => target.container?.live?.changed);
  const which =
    node.target.kind === 'project'
      ? ` in ${listed(changed.map(({ target }) => target.label))}`
      : '';
  return lines(
    `${kind === 'undo' ? taken.replace('Taken', 'Set aside') : taken}${origin}.${isElsewhere ? ` You are on ${quoted(branch)}.` : ''}`,
    '',
    ...describeInterruptions(preview),
    ...preview.warnings.flatMap((warning) => ['', `Warning: ${warning}`]),
    '',
    changed.length > 0
      ? `The present data, with your changes${which}, is kept as an undo point.`
      : 'The present data is kept as an undo point.',
  );
}

function describeInterruptions({ touched, fellBack, restartReason }: RestorePreview): string[] {
  const sentence = (action: TouchedContainer['action'], one: string, several: string): string[] => {
    const names = touched.filter((each) => each.action === action).map(({ name }) => name);
    return names.length > 0 ? [`${listed(names)} ${names.length > 1 ? several : one}`] : [];
  };
  if (touched.length === 0)
    return ['Nothing that uses this data is running, and nothing is started.'];
  return [
    ...sentence(
      'reloaded',
      'keeps running, but its connections end.',
      'keep running, but their connections end.',
    ),
    ...sentence('restarted', 'restarts.', 'restart.'),
    ...sentence('paused', 'pauses briefly.', 'pause briefly.'),
    ...(fellBack && restartReason ? [restartReason] : []),
  ];
}
