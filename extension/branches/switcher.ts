import type { WorkspaceFolder } from 'vscode';
import { printable } from '../../helper/client/format/values';
import { currentBranch } from '../../helper/client/git';
import type { StartMode } from '../../helper/client/session';
import { restoreNow } from '../commands/restore';
import { titleOf, type SnapshotNode, type TargetNode } from '../model/nodes';
import type { Services } from '../services';
import { setting } from '../settings';
import { asRewindError, reportingErrors } from '../ui/errors';
import { notify } from '../ui/notify';
import { runOperation, type Title } from '../ui/operation';
import { quoted } from '../ui/text';
import { onOpen, onSwitch, type Steps } from './branch-states';
import { followedIn } from './followed';

/** On a switch, saves one folder's databases under the branch left, and offers the new one's. */
export class BranchSwitcher {
  private queue = Promise.resolve();

  constructor(
    private readonly services: Services,
    private readonly folder: WorkspaceFolder,
  ) {
    const branch = currentBranch(folder.uri.fsPath);
    if (branch === undefined) return;
    // Nobody has asked for anything yet, so a helper that cannot start is no news.
    this.queue = this.follow(branch, 'silent', (target) => onOpen(target, branch)).catch(
      (error: unknown) => services.log.info(printable(asRewindError(error).message)),
    );
  }

  enqueue(left: string, entered: string): void {
    const follow = (startMode: StartMode): Promise<void> =>
      this.follow(entered, startMode, (target) => onSwitch(target, left, entered), left);
    // A password box must not take the keyboard from the terminal where git has just run.
    this.queue = this.queue.then(() =>
      reportingErrors(
        this.services.log,
        () => follow('silent'),
        () => follow('prompt'),
      ),
    );
  }

  private async follow(
    entered: string,
    startMode: StartMode,
    decide: (target: TargetNode) => Steps,
    left = entered,
  ): Promise<void> {
    const catalog = await this.services.model.load(startMode);
    const names = setting('branchContainers', this.folder);
    const offers: SnapshotNode[] = [];
    for (const target of followedIn(catalog, this.folder.uri.fsPath, names)) {
      const { saveAs: name, belongsTo, offered } = decide(target);
      if (name !== undefined) {
        const title: Title = ['Saving', `${titleOf(target)} for branch ${quoted(left)}`];
        const params = { name, branch: left, automatic: true, force: true };
        const request = { ...target.selector, ...params, standby: setting('standby') };
        await runOperation(this.services, title, 'snapshot', request, { startMode, on: [target] });
      }
      if (belongsTo !== undefined) await this.record(target, belongsTo, startMode);
      if (offered) offers.push(offered);
    }
    if (offers.length > 0) this.offer(entered, offers);
  }

  private async record(
    { selector }: TargetNode,
    branch: string,
    startMode: StartMode,
  ): Promise<void> {
    await this.services.session.call('setBranch', { ...selector, branch }, { startMode });
  }

  private offer(branch: string, saved: SnapshotNode[]): void {
    const subjects = saved.map(({ target }) => titleOf(target)).join(', ');
    const isCurrent = (): boolean => currentBranch(this.folder.uri.fsPath) === branch;
    const restore = async (): Promise<void> => {
      if (!isCurrent()) {
        notify('warning', `You have left ${quoted(branch)}, so nothing was restored.`);
        return;
      }
      for (const node of saved) {
        await restoreNow(this.services, node);
        await this.record(node.target, branch, 'prompt');
      }
    };
    const keep = async (): Promise<void> => {
      for (const { target } of isCurrent() ? saved : [])
        await this.record(target, branch, 'prompt');
    };
    notify(
      'information',
      `Restore ${subjects} to the state saved for branch ${quoted(branch)}?`,
      { title: 'Restore', run: () => reportingErrors(this.services.log, restore) },
      { title: 'Keep Current Data', run: () => reportingErrors(this.services.log, keep) },
    );
  }
}
