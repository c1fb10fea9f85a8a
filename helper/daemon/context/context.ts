import { Docker, type DaemonInfo } from '../docker/client';
import { Abilities } from '../store/filesystem';
import { Store } from '../store/store';
import { peerUid } from '../store/trees';
import { Background } from './background';
import { provenDataRoot } from './data-root';

/** What lives as long as the helper, and is shared by its operations. */
export class Context {
  readonly docker: Docker;
  readonly abilities = new Abilities();
  readonly background: Background;
  /** Snapshots on which crash recovery ahead of time has failed, so that it is not tried again. */
  readonly unsettleable = new Set<string>();
  /** The recovery that is under way. */
  recovery?: Promise<void>;
  private proven?: { daemon: DaemonInfo; dataRoot: Promise<string> };

  constructor(
    dockerSocket: string,
    /** Never given a secret. */
    readonly log: (message: string, error?: unknown) => void,
    /** Set in a container, which has no power that the engine behind its socket did not give it. */
    { anyOwner = false } = {},
  ) {
    this.docker = new Docker(dockerSocket, anyOwner ? undefined : (peer) => peerUid(peer) === 0);
    this.background = new Background(log);
  }

  /** Proven once for each life of the daemon. */
  async dataRoot(): Promise<string> {
    const daemon = await this.docker.info();
    if (this.proven?.daemon !== daemon) {
      this.proven = { daemon, dataRoot: provenDataRoot(this.docker, daemon.dataRoot) };
      this.proven.dataRoot.catch(() => (this.proven = undefined));
    }
    return this.proven.dataRoot;
  }

  async openStore(): Promise<Store> {
    return Store.open(await this.dataRoot());
  }
}
