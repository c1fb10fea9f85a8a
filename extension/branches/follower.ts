import { workspace, type Disposable, type WorkspaceFolder } from 'vscode';
import { printable } from '../../helper/client/format/values';
import { offerToFollow } from '../commands/follow-branches';
import type { Services } from '../services';
import { setting } from '../settings';
import { watchHead } from './head-watcher';
import { BranchSwitcher } from './switcher';

const NOT_A_SWITCH = { offBranch: 'is on no branch', none: 'has not switched branches' };

/** Follows the branch of each workspace folder that has `rewind.followBranches` on, or offers to. */
export class BranchFollower implements Disposable {
  private watchers: Disposable[] = [];
  private readonly listeners = [
    workspace.onDidChangeWorkspaceFolders(() => this.restart()),
    workspace.onDidChangeConfiguration((event) => {
      if (event.affectsConfiguration('rewind.followBranches')) this.restart();
    }),
  ];

  constructor(private readonly services: Services) {
    this.restart();
  }

  dispose(): void {
    for (const each of [...this.watchers, ...this.listeners]) each.dispose();
  }

  private restart(): void {
    for (const each of this.watchers) each.dispose();
    this.watchers = (workspace.workspaceFolders ?? []).map((folder) =>
      setting('followBranches', folder)
        ? this.follow(folder)
        : watchHead(folder.uri.fsPath, (change) => {
            if (change.kind === 'switched') offerToFollow(this.services, folder, change.entered);
          }),
    );
  }

  private follow(folder: WorkspaceFolder): Disposable {
    const { log } = this.services;
    const name = printable(folder.name);
    log.info(`Following the branches of ${name}.`);
    const switcher = new BranchSwitcher(this.services, folder);
    return watchHead(folder.uri.fsPath, (change) => {
      if (change.kind === 'switched') switcher.enqueue(change.left, change.entered);
      else log.info(`${name} ${NOT_A_SWITCH[change.kind]}, so nothing is saved.`);
    });
  }
}
