import { window, type ExtensionContext } from 'vscode';
import { BranchFollower } from './branches/follower';
import { registerCommands } from './commands';
import { createSession } from './connection/session';
import { Memory } from './memory';
import { Activity } from './model/activity';
import { Model } from './model/model';
import type { Services } from './services';
import { registerTaskProvider } from './tasks/provider';
import { TestRuns } from './tasks/test-runs';
import { createView } from './tree/view';
import { Reports } from './ui/reports';
import { createStatusBarItem } from './ui/status-bar';

/** Only registers things. No helper is started until something needs one. */
export function activate(context: ExtensionContext): void {
  const log = window.createOutputChannel('Rewind', { log: true });
  const { session, ending } = createSession(log);
  const model = new Model(session, log);
  const reports = new Reports();
  const activity = new Activity();
  const memory = new Memory(context);
  const testRuns = new TestRuns(session);
  const services: Services = { log, session, model, activity, memory, reports, testRuns };
  context.subscriptions.push(
    ...registerCommands(services),
    ...createView(services),
    createStatusBarItem(services),
    registerTaskProvider(services),
    new BranchFollower(services),
    testRuns,
    reports,
    model,
    activity,
    memory,
    ending,
    log,
  );
}
