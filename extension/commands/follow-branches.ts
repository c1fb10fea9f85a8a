import { workspace, type WorkspaceFolder } from 'vscode';
import { RewindError } from '../../helper/protocol';
import { isUsable } from '../model/nodes';
import type { Services } from '../services';
import { hasChosenOnBranches, setFollowingBranches } from '../settings';
import { reportingErrors } from '../ui/errors';
import { notify } from '../ui/notify';
import { quoted } from '../ui/text';

export async function followBranches(): Promise<void> {
  if (!workspace.workspaceFolders?.length)
    throw new RewindError('invalidRequest', 'Branches belong to a folder.', 'Open one first.');
  await setFollowingBranches(true);
  notify(
    'information',
    'From now on, Rewind saves this workspace’s databases when you leave a branch, and offers them back when you return.',
  );
}

/** Once, at a switch, and only to someone who has used Rewind on this folder's databases. */
export function offerToFollow(
  { model, memory, log }: Services,
  folder: WorkspaceFolder,
  branch: string,
): void {
  const hasDatabases = model.catalog?.databases.some(
    (each) =>
      each.belongsTo.includes(folder.uri.fsPath) && isUsable(each) && each.snapshots.length > 0,
  );
  if (!hasDatabases || memory.get('hasOfferedBranches') || hasChosenOnBranches(folder)) return;
  memory.set('hasOfferedBranches', true);
  notify(
    'information',
    `You are now on ${quoted(branch)}, with the data of the branch that you left. Rewind can keep each branch’s data apart.`,
    { title: 'Follow Branches', run: () => reportingErrors(log, followBranches) },
    { title: 'No, Thanks', run: () => undefined },
  );
}
