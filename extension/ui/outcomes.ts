// How a finished snapshot or restore is worded, in notifications and in task terminals.
import { describeRestarts, describeTouched } from '../../helper/client/format/touched';
import { formatDuration, formatMethod } from '../../helper/client/format/values';
import type { RestoreResult, SnapshotResult, Timed } from '../../helper/protocol';
import type { Services } from '../services';
import { notify, type Action } from './notify';
import { lines, quoted } from './text';

export function describeSnapshot(subject: string, result: SnapshotResult): string {
  const how = `${formatDuration(result.elapsedMs)} (${formatMethod(result.method)})`;
  const stopped = result.stopReason ? ` ${result.stopReason}` : '';
  const saved = `Saved ${quoted(result.name)} of ${subject} in ${how}.${stopped}`;
  return [saved, ...describeTouched(result, result.snapshots)].join(' ');
}

export function describeRestore(subject: string, result: RestoreResult): string {
  const time = formatDuration(result.elapsedMs);
  const stopped = result.restarted ? '' : ' The container stays stopped.';
  const restored = `Restored ${subject} to ${quoted(result.name)} in ${time}.${stopped}`;
  return [restored, ...describeRestarts(result)].join(' ');
}

export function announce(
  { log }: Services,
  outcome: string,
  { warnings }: Pick<Timed, 'warnings'>,
  ...actions: Action[]
): void {
  const message = [outcome, ...warnings].join(' ');
  log.info(lines(message));
  notify(warnings.length > 0 ? 'warning' : 'information', message, ...actions);
}
