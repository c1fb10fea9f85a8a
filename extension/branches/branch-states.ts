import { snapshotNode, type SnapshotNode, type TargetNode } from '../model/nodes';

const nameFor = (branch: string): string => `branch: ${branch}`.normalize();

/** Decides, at each switch, under which name the live data is saved and what is offered instead. */
export class BranchStates {
  /** Branches whose offer is unanswered. The live data is then still another branch's. */
  private readonly unanswered = new Set<string>();

  onSwitch(
    left: string,
    entered: string,
    targets: TargetNode[],
  ): { saveAs: string; offered: SnapshotNode[] } {
    // Passing through a branch must not replace its saved state with another branch's data.
    const saveAs = nameFor(left) + (this.unanswered.has(left) ? ' (not restored)' : '');
    const offered = targets.flatMap((target) =>
      target.snapshots
        .filter((snapshot) => snapshot.name === nameFor(entered))
        .map((snapshot) => snapshotNode(target, snapshot)),
    );
    if (offered.length > 0) this.unanswered.add(entered);
    else this.unanswered.delete(entered);
    return { saveAs, offered };
  }

  /** The user has restored the branch's state, or chosen to keep the live data for it. */
  onAnswer(branch: string): void {
    this.unanswered.delete(branch);
  }
}
