import { peerUid } from '../../../native';
import { Docker, type DaemonInfo } from '../docker/client';
import { knowsEngine } from '../engines/registry';
import { Capabilities } from '../store/filesystem';
import { Store } from '../store/store';
import type { CopyLog } from '../store/trees';
import { RecentMap } from '../util/recent-map';
import { Background } from './background';
import { provenDataRoot } from './data-root';
import { log } from './log';
import { TestRuns } from './test-runs';
import { Watchdog, type Watch } from './watchdog';

export interface ContextOptions {
  /**
   * The helper runs in a container, without a network. Root has only the power there that this Docker gave
   * it, so Docker's socket is trusted whoever owns it.
   */
  isContained?: boolean;
  startWatchdog?: (docker: Docker) => Promise<Watch>;
}

/** What lives as long as the helper, and is shared by its operations. */
export class Context {
  readonly log = log;
  readonly docker: Docker;
  readonly isContained: boolean;
  readonly capabilities = new Capabilities();
  readonly background = new Background();
  /** Snapshots whose database failed to recover ahead, so that this is not tried again. */
  readonly unrecoverableAhead = new Set<string>();
  /** By owner and tree, where no log is on disk: which files of its standbys are still as copied. */
  readonly copyLogs = new RecentMap<string, CopyLog>(8);
  /** By container: the server process that last answered. */
  readonly answered = new RecentMap<string, string>(200);
  readonly testRuns = new TestRuns();
  readonly watchdog: Watchdog;
  /** When the idle scan last started, its timer, and how many operations hold it back. */
  readonly idleScan: { startedAt: number; timer?: NodeJS.Timeout; pauses: number } = {
    startedAt: Date.now(),
    pauses: 0,
  };
  /** By path and inode: the side roots that have been searched for trees that must move. */
  readonly sideRootsSearched = new Set<string>();
  /** The repairs of the store that a helper makes once. */
  repaired?: Promise<void>;
  /** The recovery of abandoned transactions that is under way. */
  recovery?: Promise<void>;
  private proven?: { daemon: DaemonInfo; dataRoot: Promise<string> };

  constructor(dockerSocket: string, { isContained = false, startWatchdog }: ContextOptions = {}) {
    this.isContained = isContained;
    this.docker = new Docker(dockerSocket, isContained ? undefined : (peer) => peerUid(peer) === 0);
    this.watchdog = new Watchdog(startWatchdog && (() => startWatchdog(this.docker)));
  }

  /** Docker's data root. It is checked to be this Docker's each time that Docker has restarted. */
  async dataRoot(): Promise<string> {
    const daemon = await this.docker.info();
    if (this.proven?.daemon !== daemon) {
      this.proven = { daemon, dataRoot: provenDataRoot(this.docker, daemon.dataRoot) };
      this.proven.dataRoot.catch(() => (this.proven = undefined));
    }
    return this.proven.dataRoot;
  }

  async openStore(): Promise<Store> {
    return Store.open(await this.dataRoot(), knowsEngine);
  }
}
