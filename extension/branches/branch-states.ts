// What a switch of branches means for one database or project. The helper records which branch the
// live data belongs to, so that every window, and the next one, sees the same.
import { snapshotNode, type SnapshotNode, type TargetNode } from '../model/nodes';

export interface Steps {
  saveAs?: string;
  /** The branch that the live data belongs to afterwards, if that must be recorded. */
  belongsTo?: string;
  offered?: SnapshotNode;
}

const nameFor = (branch: string): string => `branch: ${branch}`.normalize();

function savedFor(target: TargetNode, branch: string): SnapshotNode | undefined {
  const saved = target.snapshots.find(({ name }) => name === nameFor(branch));
  return saved && snapshotNode(target, saved);
}

/** A branch other than this one that some of the live data belongs to. */
function otherBranch(target: TargetNode, branch: string): string | undefined {
  return (target.kind === 'project' ? target.databases : [target])
    .map(({ container }) => container?.origin?.branch)
    .find((each) => each !== undefined && each.normalize() !== branch.normalize());
}

export function onSwitch(target: TargetNode, left: string, entered: string): Steps {
  const offered = savedFor(target, entered);
  const other = otherBranch(target, left);
  // Another window has seen this switch first.
  if (other === entered && !offered) return {};
  // Passing through a branch must not replace its saved state with another branch's data.
  const isPassing = other !== undefined && savedFor(target, left) !== undefined;
  const saveAs = nameFor(left) + (isPassing ? ' (not restored)' : '');
  return { saveAs, offered, belongsTo: offered ? (isPassing ? undefined : left) : entered };
}

/** For a window that opens on a branch whose offer was never answered, or never made. */
export function onOpen(target: TargetNode, branch: string): Steps {
  if (otherBranch(target, branch) === undefined) return {};
  const offered = savedFor(target, branch);
  return offered ? { offered } : { belongsTo: branch };
}
