import { window, type ExtensionContext } from 'vscode';
import { BranchFollower } from './branches/follower';
import { registerCommands } from './commands';
import { createSession } from './connection/session';
import { Model } from './model/model';
import type { Services } from './services';
import { registerTaskProvider } from './tasks/provider';
import { createView } from './tree/view';
import { Reports } from './ui/reports';
import { createStatusBarItem } from './ui/status-bar';

/** Only registers things. Docker and the helper are first touched when something needs them. */
export function activate(context: ExtensionContext): void {
  const log = window.createOutputChannel('Rewind', { log: true });
  const { session, ending } = createSession(log);
  const model = new Model(session, log);
  const reports = new Reports();
  const services: Services = { log, session, model, reports };
  context.subscriptions.push(
    ...registerCommands(services),
    ...createView(model),
    createStatusBarItem(model),
    registerTaskProvider(services),
    new BranchFollower(services),
    reports,
    model,
    ending,
    log,
  );
}
