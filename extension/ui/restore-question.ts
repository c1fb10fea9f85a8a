// What a restore would do, in the words of its confirmation.
import { capitalised, formatTaken } from '../../helper/client/format/values';
import { subjectsOf } from '../../helper/client/preview';
import type { RestorePreview, RestoreStep } from '../../helper/protocol';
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

function describeInterruptions({ steps, fellBack, restartReason }: RestorePreview): string[] {
  const sentence = (action: RestoreStep['action'], one: string, several: string): string[] => {
    const names = subjectsOf(steps, action);
    return names.length > 0 ? [`${listed(names)} ${names.length > 1 ? several : one}`] : [];
  };
  const sentences = [
    ...sentence(
      'reload',
      'keeps running, but its connections end.',
      'keep running, but their connections end.',
    ),
    ...sentence('restart', 'restarts.', 'restart.'),
    ...(fellBack && restartReason ? [restartReason] : []),
  ];
  return sentences.length > 0
    ? sentences
    : ['Nothing that uses this data is running, and nothing is started.'];
}
