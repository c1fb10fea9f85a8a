import { workspace } from 'vscode';
import { currentBranch } from '../../helper/client/git';
import type { SnapshotResult } from '../../helper/protocol';
import { isUsable, titleOf, type Node, type TargetNode } from '../model/nodes';
import type { Services } from '../services';
import { setting } from '../settings';
import { hasCode } from '../ui/errors';
import { confirm } from '../ui/notify';
import { runOperation } from '../ui/operation';
import { announce, describeSnapshot } from '../ui/outcomes';
import { answered, askName, noDatabases, pickTarget } from '../ui/pickers';
import { inert } from '../ui/text';

export async function snapshot(services: Services, node?: Node): Promise<void> {
  const question = { purpose: 'snapshot', accepts: isUsable, otherwise: noDatabases };
  const target = await pickTarget(services, node, question);
  const subject = titleOf(target);
  const name = await askName({
    title: inert(`Snapshot ${subject}`),
    prompt: 'Name the snapshot, or leave this empty for an automatic name.',
  });
  const params = {
    ...target.selector,
    name,
    branch: branchOf(target),
    standby: setting('standby'),
  };
  const take = (force: boolean): Promise<SnapshotResult> =>
    runOperation(services, `Snapshotting ${subject}`, 'snapshot', { ...params, force });
  const result = await take(false).catch(async (error: unknown) => {
    if (!hasCode(error, 'nameTaken')) throw error;
    answered(await confirm(error.message, 'Replacing it cannot be undone.', 'Replace'));
    return take(true);
  });
  announce(services, describeSnapshot(subject, result), result);
}

function branchOf(target: TargetNode): string | undefined {
  const own = target.kind === 'project' ? target.folder : target.container?.folder;
  const folder = target.meantIn[0] ?? own ?? workspace.workspaceFolders?.[0]?.uri.fsPath;
  return folder && currentBranch(folder);
}
