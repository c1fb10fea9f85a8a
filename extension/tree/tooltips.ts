// Plain strings, never Markdown: names, images and branches are the user's text.
import { formatMeasured } from '../../helper/client/format/reports';
import { formatBytes, formatMethod, plural } from '../../helper/client/format/values';
import type { Problem, SnapshotInfo } from '../../helper/protocol';
import type { TargetNode } from '../model/nodes';
import { engineOf } from '../ui/descriptions';
import { lines } from '../ui/text';

const explain = (problem?: Problem): string | undefined =>
  problem && `${problem.message} ${problem.hint}`;

export function targetTooltip(target: TargetNode): string {
  if (target.kind === 'project') {
    return lines(
      `Compose project ${target.label}`,
      target.folder,
      'Its buttons act on all its databases as one unit.',
    );
  }
  const { container } = target;
  if (!container) {
    return lines(
      target.owner,
      target.selector.folder,
      [...target.snapshots, ...target.undoPoints].some(({ foreign }) => foreign)
        ? `A project in another folder has this name now. To restore these there, run "db-rewind restore" with --from ${target.owner}.`
        : 'Its container is gone. Create it again to restore these snapshots.',
    );
  }
  const disk = [...target.snapshots, ...target.undoPoints].find((each) => each.disk)?.disk;
  return lines(
    container.name,
    `Image: ${container.image}`,
    container.origin?.snapshot && `Restored from: ${container.origin.snapshot.name}`,
    container.origin?.branch && `Data of git branch: ${container.origin.branch}`,
    ...container.mounts.flatMap((mount) => [
      `Mount: ${mount.volume ?? mount.hostPath} → ${mount.destination}`,
      `Method: ${formatMethod(mount.method)}, on ${mount.filesystem} with ${formatBytes(mount.freeBytes)} free`,
      mount.sharedWith.length > 0 && `Shared with: ${mount.sharedWith.join(', ')}`,
    ]),
    disk &&
      `Snapshots on disk: ${formatMeasured(disk.totalBytes, disk)}, with undo points and standby`,
    explain(container.problem),
  );
}

export function snapshotTooltip(snapshot: SnapshotInfo): string {
  return lines(
    snapshot.name,
    `Taken: ${new Date(snapshot.createdAt).toLocaleString()}`,
    `Size: ${formatBytes(snapshot.bytes)} in ${plural(snapshot.files, 'file')}`,
    snapshot.disk &&
      `Deleting it frees: ${formatMeasured(snapshot.disk.freesBytes, snapshot.disk)}`,
    snapshot.kept && 'Your data from before a series of restores: later ones leave it for 7 days',
    snapshot.pinned && 'Pinned: pruning passes it by',
    `Image: ${snapshot.image} (${engineOf(snapshot)})`,
    `Mounts: ${snapshot.mounts.join(', ')}`,
    `Method: ${formatMethod(snapshot.method)}`,
    snapshot.branch && `Git branch: ${snapshot.branch}`,
    snapshot.group && 'Taken together with the rest of its project',
    explain(snapshot.problem),
  );
}
