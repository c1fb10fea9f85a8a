import type { WorkspaceFolder } from 'vscode';
import { currentBranch } from '../../helper/client/git';
import type { StartMode } from '../../helper/client/session';
import { restoreNow } from '../commands/restore';
import { titleOf, type SnapshotNode } from '../model/nodes';
import type { Services } from '../services';
import { setting } from '../settings';
import { reportingErrors } from '../ui/errors';
import { notify } from '../ui/notify';
import { runOperation } from '../ui/operation';
import { quoted } from '../ui/text';
import { BranchStates } from './branch-states';
import { followedIn } from './followed';

/** On a switch, saves one folder's databases under the branch left, and offers the new one's. */
export class BranchSwitcher {
  private queue = Promise.resolve();
  private readonly states = new BranchStates();

  constructor(
    private readonly services: Services,
    private readonly folder: WorkspaceFolder,
  ) {}

  enqueue(left: string, entered: string): void {
    // A password box must not take the keyboard from the terminal where git has just run.
    this.queue = this.queue.then(() =>
      reportingErrors(
        this.services.log,
        () => this.switch(left, entered, 'silent'),
        () => this.switch(left, entered, 'prompt'),
      ),
    );
  }

  private async switch(left: string, entered: string, startMode: StartMode): Promise<void> {
    const catalog = await this.services.model.load(startMode);
    const names = setting('branchContainers', this.folder);
    const targets = followedIn(catalog, this.folder.uri.fsPath, names);
    const { saveAs, offered } = this.states.onSwitch(left, entered, targets);
    const params = { name: saveAs, branch: left, automatic: true, force: true };
    for (const target of targets) {
      const title = `Saving ${titleOf(target)} for branch ${quoted(left)}`;
      const request = { ...target.selector, ...params, standby: setting('standby') };
      await runOperation(this.services, title, 'snapshot', request, { startMode });
    }
    if (offered.length > 0) this.offer(entered, offered);
  }

  private offer(branch: string, saved: SnapshotNode[]): void {
    const subjects = saved.map(({ target }) => titleOf(target)).join(', ');
    const isCurrent = (): boolean => currentBranch(this.folder.uri.fsPath) === branch;
    const restore = async (): Promise<void> => {
      if (!isCurrent()) {
        notify('warning', `You have left ${quoted(branch)}, so nothing was restored.`);
        return;
      }
      for (const node of saved) await restoreNow(this.services, node);
      this.states.onAnswer(branch);
    };
    const keep = (): void => {
      if (isCurrent()) this.states.onAnswer(branch);
    };
    notify(
      'information',
      `Restore ${subjects} to the state saved for branch ${quoted(branch)}?`,
      { title: 'Restore', run: () => reportingErrors(this.services.log, restore) },
      { title: 'Keep Current Data', run: keep },
    );
  }
}
