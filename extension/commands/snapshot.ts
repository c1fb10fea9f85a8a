import { workspace } from 'vscode';
import { currentBranch } from '../../helper/client/git';
import { hasCode, MAX_NAME_LENGTH, type SnapshotResult } from '../../helper/protocol';
import {
  databasesOf,
  isUsable,
  titleOf,
  type ForkNode,
  type Node,
  type TargetNode,
} from '../model/nodes';
import type { Services } from '../services';
import { setting } from '../settings';
import { confirm } from '../ui/notify';
import { runOperation } from '../ui/operation';
import { announce, describeSnapshot } from '../ui/outcomes';
import { answered, askName, noDatabases, pickTarget } from '../ui/pickers';
import { inert } from '../ui/text';

export async function snapshot(services: Services, node?: Node): Promise<void> {
  const question = { purpose: 'snapshot', accepts: isUsable, otherwise: noDatabases };
  await takeSnapshot(services, await pickTarget(services, node, question));
}

/** That of a fork becomes one of its database's. */
export async function takeSnapshot(services: Services, node: TargetNode | ForkNode): Promise<void> {
  const target = node.kind === 'fork' ? node.target : node;
  const subject = node.kind === 'fork' ? node.fork.name : titleOf(node);
  const branch = branchOf(target);
  const name = await askName({
    title: inert(`Snapshot ${subject}`),
    prompt: 'Name the snapshot, or leave this empty to name it by the time.',
    value: branch && unusedName(branch, target),
  });
  const selector = node.kind === 'fork' ? { container: node.fork.id } : node.selector;
  const params = { ...selector, name, branch, standby: setting('standby') };
  const take = (force: boolean): Promise<SnapshotResult> =>
    runOperation(
      services,
      ['Snapshotting', subject],
      'snapshot',
      { ...params, force },
      { on: [node] },
    );
  const result = await take(false).catch(async (error: unknown) => {
    if (!hasCode(error, 'nameTaken') || error.details.project) throw error;
    const isPinned = databasesOf(target).some(({ snapshots }) =>
      snapshots.some((each) => each.pinned && each.name.trim() === name?.trim()),
    );
    const detail = `${isPinned ? 'It is pinned. ' : ''}Replacing it cannot be undone.`;
    answered(await confirm(error.message, detail, 'Replace'));
    return take(true);
  });
  announce(services, describeSnapshot(titleOf(target), result), result);
}

/** So that pressing Enter never leads to replacing a snapshot. */
export function unusedName(wanted: string, target: TargetNode): string {
  const taken = new Set(
    databasesOf(target).flatMap(({ snapshots }) => snapshots.map(({ name }) => name)),
  );
  const stem = Array.from(wanted)
    .slice(0, MAX_NAME_LENGTH / 2 - 8)
    .join('');
  let name = stem;
  for (let count = 2; taken.has(name); count++) name = `${stem} ${count}`;
  return name;
}

export function branchOf(target: TargetNode): string | undefined {
  const own = target.kind === 'project' ? target.folder : target.container?.folder;
  const folder = target.meantIn[0] ?? own ?? workspace.workspaceFolders?.[0]?.uri.fsPath;
  return folder && currentBranch(folder);
}
