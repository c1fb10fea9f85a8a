// Plain strings, never Markdown: names, images and branches are the user's text.
import { formatMeasured } from '../../helper/client/format/reports';
import {
  formatAge,
  formatBytes,
  formatMethod,
  formatOrigin,
  plural,
} from '../../helper/client/format/values';
import { expires, type LiveState, type Problem, type Worth } from '../../helper/protocol';
import { partsOf, type ForkNode, type SnapshotNode, type TargetNode } from '../model/nodes';
import { engineOf, labelOf } from '../ui/descriptions';
import { lines, quoted } from '../ui/text';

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
        : 'Its container is gone, and has to be created again for a restore.',
    );
  }
  const disk = [...target.snapshots, ...target.undoPoints].find((each) => each.disk)?.disk;
  return lines(
    container.name,
    container.live && explainLive(container.live),
    `Image: ${container.image}${target.isVolume ? '' : ` (${engineOf(container)})`}`,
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

function explainLive({ snapshot, how, at, changed }: LiveState): string {
  const origin = `${how === 'saved' ? 'Saved as' : 'Restored from'} ${snapshot.deleted ? 'a snapshot that is now deleted,' : quoted(snapshot.name)} ${formatAge(at)}`;
  if (changed === undefined)
    return `${origin}. Rewind cannot tell whether it has been written to since.`;
  return `${origin}, and ${changed ? '' : 'not '}written to since.`;
}

const WORTHS: Record<Worth, string> = {
  work: 'It may hold your work: later ones leave it for 7 days',
  unknown: 'What tests left, and perhaps more: later ones leave it for 7 days',
  tests: 'Only what tests left',
  copy: 'Nothing in it is new',
};

export function snapshotTooltip(node: SnapshotNode): string {
  const { snapshot, target } = node;
  const isWhole = target.kind === 'project';
  const parts = partsOf(node);
  const takenAt = snapshot.imported ? snapshot.imported.takenAt : snapshot.createdAt;
  const methods = new Set(parts.map((part) => formatMethod(part.snapshot.method)));
  return lines(
    labelOf(snapshot),
    takenAt !== undefined && `Taken: ${new Date(takenAt).toLocaleString()}`,
    snapshot.imported && `Imported: ${new Date(snapshot.createdAt).toLocaleString()}`,
    snapshot.branch && `Git branch: ${snapshot.branch}`,
    snapshot.heldSnapshot &&
      `Holds: ${quoted(snapshot.heldSnapshot)}${snapshot.holds === 'copy' ? '' : ', and what was written after it'}`,
    isWhole && `Of: ${parts.map((part) => part.target.label).join(', ')}`,
    `Size: ${formatBytes(snapshot.bytes)} in ${plural(snapshot.files, 'file')}`,
    snapshot.disk &&
      `Deleting it frees: ${formatMeasured(snapshot.disk.freesBytes, snapshot.disk)}`,
    `Method: ${[...methods].join('; ')}`,
    !isWhole && `Image: ${snapshot.image} (${engineOf(snapshot)})`,
    !isWhole && `Mounts: ${snapshot.mounts.join(', ')}`,
    snapshot.holds
      ? WORTHS[snapshot.holds]
      : snapshot.kept &&
          'Your data from before a run that wrote to it: later ones leave it for 7 days',
    expires(snapshot) && 'It expires, unless you keep it as a snapshot',
    snapshot.pinned && 'Pinned: pruning passes it by',
    explain(snapshot.problem),
  );
}

export const forkTooltip = ({ fork }: ForkNode): string =>
  lines(
    fork.name,
    fork.snapshot && `A running copy of ${formatOrigin(fork.snapshot, quoted)} of ${fork.owner}`,
    `Address: ${fork.host}:${fork.port}`,
    `Started: ${formatAge(fork.createdAt)}`,
    fork.expiresAt && `Ends: ${new Date(fork.expiresAt).toLocaleString()}`,
    fork.leased && 'It ends with the tests or the command that made it',
  );
