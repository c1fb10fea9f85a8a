import type { LogOutputChannel } from 'vscode';
import type { Session } from '../helper/client/session';
import type { Memory } from './memory';
import type { Activity } from './model/activity';
import type { Model } from './model/model';
import type { TestRuns } from './tasks/test-runs';
import type { Reports } from './ui/reports';

/** What commands and tasks work with. One is made at activation, and handed down. */
export interface Services {
  log: LogOutputChannel;
  session: Session;
  model: Model;
  activity: Activity;
  memory: Memory;
  reports: Reports;
  testRuns: TestRuns;
}
