import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { currentBranch } from '../../helper/client/git';

export const REBASE_FOLDERS = ['rebase-merge', 'rebase-apply'];

export type HeadChange =
  | { kind: 'switched'; left: string; entered: string }
  /** HEAD is detached, or a rebase is under way. The last branch still counts as the current one. */
  | { kind: 'offBranch' }
  | { kind: 'none' };

/** Remembers the branch that a repository was last on, and says what has happened since. */
export class HeadTracker {
  private branch: string | undefined;

  constructor(
    private readonly folder: string,
    private readonly gitDirectory: string,
  ) {
    this.branch = currentBranch(folder);
  }

  /** Whether HEAD is on another branch than at the last look. */
  get isBehind(): boolean {
    return (currentBranch(this.folder) ?? this.branch) !== this.branch;
  }

  look(): HeadChange {
    const entered = currentBranch(this.folder);
    const isRebasing = REBASE_FOLDERS.some((name) => existsSync(join(this.gitDirectory, name)));
    if (!entered || isRebasing) return { kind: 'offBranch' };
    const left = this.branch;
    this.branch = entered;
    return left === undefined || left === entered
      ? { kind: 'none' }
      : { kind: 'switched', left, entered };
  }
}
