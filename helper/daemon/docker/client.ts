import { stat } from 'node:fs/promises';
import { Agent } from 'node:http';
import { connect, type Socket } from 'node:net';
import { hostname } from 'node:os';
import Dockerode from 'dockerode';
import { DOCKER_API_VERSION, RewindError } from '../../protocol';

const REQUEST_LIMIT_MS = 20_000;

export interface DaemonInfo {
  version: string;
  dataRoot: string;
  isPodman: boolean;
  /** Whether a stop or restart can use another signal than the container's own. */
  takesStopSignal: boolean;
}

export const statusOf = (error: unknown): number | undefined =>
  error instanceof DockerApiError ? error.status : undefined;

/**
 * Gives undefined if Docker answers with an error, as it does when the container has just exited.
 * With `status`, only that error is ignored. If Docker does not answer at all, this throws.
 */
export async function ignoringDockerFailure<T>(
  work: Promise<T> | undefined,
  status?: number,
): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof DockerApiError && error.status === (status ?? error.status))
      return undefined;
    throw error;
  }
}

/** Docker answered a request with an error. */
class DockerApiError extends RewindError {
  constructor(
    readonly status: number,
    doing: string,
    reason: string,
  ) {
    super('dockerFailed', `Docker could not ${doing}: ${reason}`, 'Mend that, then try again.');
  }
}

/** The Docker behind one Unix socket. Every request has a time limit. */
export class Docker {
  readonly api: Dockerode;
  private known?: { socket: string; info: DaemonInfo };

  /**
   * With `isServedByRoot`, only root's socket is trusted. Every connection is checked, because the
   * path can be pointed elsewhere at any time.
   */
  constructor(
    readonly socketPath: string,
    private readonly isServedByRoot?: (socket: Socket) => boolean,
  ) {
    const createConnection = (_: unknown, done: (error: Error | null, s: Socket) => void): void => {
      const socket = connect(socketPath).once('error', (error) => done(error, socket));
      socket.once('connect', () => {
        socket.removeAllListeners('error');
        if (isServedByRoot?.(socket) ?? true) done(null, socket);
        else done(untrusted(socketPath), socket.destroy());
      });
    };
    // Each connection serves one request, and this side closes it. If Docker did, it could do so
    // before the empty write with which Node ends an upload, and a success would give EPIPE.
    const agent = Object.assign(new Agent({ keepAlive: true }), {
      createConnection,
      keepSocketAlive: () => false,
    });
    this.api = new Dockerode({ socketPath, agent } as Dockerode.DockerOptions);
  }

  /** `doing` completes "Docker could not …". */
  async request<T>(
    doing: string,
    send: (abortSignal: AbortSignal) => Promise<T>,
    limitMs = REQUEST_LIMIT_MS,
  ): Promise<T> {
    const limit = new AbortController();
    const timer = setTimeout(() => limit.abort(), limitMs);
    const expired = new Promise<never>((_, reject) => {
      limit.signal.addEventListener('abort', () => reject(new Error('time limit')));
    });
    try {
      return await Promise.race([send(limit.signal), expired]);
    } catch (error) {
      throw this.explain(error, doing, limit.signal.aborted ? limitMs : undefined);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Also negotiates the API version. The result is cached until Docker makes a new socket. */
  async info(): Promise<DaemonInfo> {
    const found = await stat(this.socketPath).catch((error: unknown) => {
      throw this.explain(error, 'answer');
    });
    if (this.isServedByRoot && found.uid !== 0) throw untrusted(this.socketPath);
    const socket = `${found.ino} ${found.ctimeMs}`;
    if (this.known?.socket === socket) return this.known.info;
    const modem = this.api.modem as { version?: string };
    modem.version = undefined;
    const [version, info] = await this.request('answer', () =>
      Promise.all([this.api.version(), this.api.info() as Promise<{ DockerRootDir: string }>]),
    );
    const byAge = (a: string, b: string): number => a.localeCompare(b, 'en', { numeric: true });
    const middle = [version.MinAPIVersion, DOCKER_API_VERSION, version.ApiVersion].sort(byAge)[1];
    modem.version = `v${middle ?? version.ApiVersion}`;
    const isPodman = 'BuildahVersion' in info;
    this.known = {
      socket,
      info: {
        version: version.Version,
        dataRoot: info.DockerRootDir,
        isPodman,
        takesStopSignal: !isPodman && byAge(version.ApiVersion, '1.42') >= 0,
      },
    };
    return this.known.info;
  }

  /** For a helper that runs in a container. */
  inspectSelf(): Promise<Dockerode.ContainerInspectInfo> {
    return this.request('find the helper’s container', (abortSignal) =>
      this.api.getContainer(hostname()).inspect({ abortSignal }),
    );
  }

  private explain(error: unknown, doing: string, afterMs?: number): Error {
    if (error instanceof RewindError) return error;
    if (afterMs !== undefined) {
      return new RewindError(
        'dockerUnavailable',
        `Docker did not ${doing} within ${Math.round(afterMs / 1000)} seconds.`,
        'Restart Docker. Rewind puts the containers back as they were once it answers.',
      );
    }
    const { statusCode, json, message, code } = error as NodeJS.ErrnoException & {
      statusCode?: number;
      json?: { message?: string } | null;
    };
    if (statusCode) return new DockerApiError(statusCode, doing, json?.message ?? message);
    return new RewindError(
      'dockerUnavailable',
      `Docker is not running: nothing answers at ${this.socketPath} (${code ?? message}).`,
      'Start Docker ("sudo systemctl start docker"), then try again.',
    );
  }
}

function untrusted(socketPath: string): RewindError {
  return new RewindError(
    'unsafe',
    `${socketPath} does not belong to root, so Rewind will not act as root on what it says.`,
    'For a rootless or Desktop engine, set REWIND_LAUNCHER=container.',
  );
}
