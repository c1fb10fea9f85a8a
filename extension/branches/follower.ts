import { workspace, type Disposable } from 'vscode';
import { printable } from '../../helper/client/format/values';
import type { Services } from '../services';
import { setting } from '../settings';
import { BranchSwitcher } from './switcher';
import { watchBranch } from './head-watcher';

/** Watches the branch of each workspace folder that has `rewind.followBranches` on. */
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
    this.watchers = (workspace.workspaceFolders ?? [])
      .filter((folder) => setting('followBranches', folder))
      .map((folder) => {
        this.services.log.info(`Following the branches of ${printable(folder.name)}.`);
        const switcher = new BranchSwitcher(this.services, folder);
        return watchBranch(folder.uri.fsPath, (left, entered) => switcher.enqueue(left, entered));
      });
  }
}
