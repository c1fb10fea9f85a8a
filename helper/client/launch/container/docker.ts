// Loading dockerode takes time, so a command that finds a sudo helper running never loads this file.
import type { Agent, IncomingMessage } from 'node:http';
import { Duplex, Readable, Writable } from 'node:stream';
import Dockerode from 'dockerode';
import { DOCKER_API_VERSION, RewindError } from '../../../protocol';
import type { Endpoint } from '../endpoint';
import { createAgent } from './agent';
import type { DockerInfo } from './docker-info';

const ANSWER_LIMIT_MS = 60_000;
const BAD_REQUEST = 400;

/** An attached stream emits this whenever anything arrives, even output that it drops. */
export const ACTIVITY = 'activity';

/** Docker answered a request of the launcher's with an error. */
export class LaunchRejected extends RewindError {
  constructor(
    readonly status: number,
    readonly reason: string,
  ) {
    super(
      'helperFailed',
      `Docker refused to run Rewind’s helper: ${reason}`,
      'Mend that, then try again.',
    );
  }
}

/** For `catch`, on a step that another client may have done first. */
export function ignoreRejection(error: unknown): undefined {
  if (!(error instanceof LaunchRejected)) throw error;
}

/** Docker as the user reaches it. Each request has a time limit, and fails in Rewind's words. */
export class DockerClient {
  private readonly agent: Agent;
  private api: Dockerode;
  private isVersionAgreed = false;
  private known?: Promise<DockerInfo>;

  constructor(
    readonly endpoint: Endpoint,
    private readonly env: NodeJS.ProcessEnv,
  ) {
    this.agent = createAgent(endpoint, env);
    this.api = this.apiAt(DOCKER_API_VERSION);
  }

  /** A client of the same Docker that shares no connection with this one. */
  clone(): DockerClient {
    return new DockerClient(this.endpoint, this.env);
  }

  info(): Promise<DockerInfo> {
    return (this.known ??= this.request((api) => api.info() as Promise<DockerInfo>));
  }

  /** Undefined where this is not Podman. */
  async podmanSocket(): Promise<string | undefined> {
    type Info = { host?: { remoteSocket?: { path?: string } } } | undefined;
    const asking = get<Info>(this.apiAt('4.0.0'), '/libpod/info');
    return (await this.explained(asking).catch(ignoreRejection))?.host?.remoteSocket?.path;
  }

  /**
   * If Docker rejects the API version of the first request, this and later ones use Docker's own.
   */
  async request<T>(send: (api: Dockerode) => Promise<T>): Promise<T> {
    try {
      return await this.explained(send(this.api));
    } catch (error) {
      const isRejected = error instanceof LaunchRejected && error.status === BAD_REQUEST;
      if (this.isVersionAgreed || !isRejected) throw error;
      const ping = await this.explained(get<IncomingMessage>(this.apiAt(), '/_ping', true));
      this.api = this.apiAt(ping.resume().headers['api-version']?.toString());
      return await this.explained(send(this.api));
    } finally {
      this.isVersionAgreed = true;
    }
  }

  /** For a step on a container that another client may have done first. True if it is done. */
  async tryOn(
    id: string,
    act: (container: Dockerode.Container) => Promise<unknown>,
  ): Promise<boolean> {
    const request = this.request((api) => act(api.getContainer(id)));
    return (await request.then(() => true, ignoreRejection)) ?? false;
  }

  /** For a request that turns its connection into a process's standard input and output. */
  async attach(
    send: (api: Dockerode) => Promise<NodeJS.ReadableStream>,
    stderr: 'keep' | 'drop',
  ): Promise<Duplex> {
    const raw = await this.request(send);
    if (!(raw instanceof Duplex)) {
      if (raw instanceof Readable) raw.destroy();
      throw new LaunchRejected(200, 'something in between does not pass streams on');
    }
    const stream = new Duplex({
      allowHalfOpen: false,
      read: () => raw.resume(),
      write: (chunk: Buffer, _, done) => raw.write(chunk, () => done()),
      // Half-closing does not get through every pipe and proxy.
      final(done) {
        done();
        stream.destroy();
      },
      destroy(error, done) {
        raw.destroy();
        done(error);
      },
    });
    const sink = (isKept: boolean): Writable =>
      new Writable({
        write(chunk: Buffer, _, done) {
          if (isKept && !stream.push(chunk)) raw.pause();
          done();
        },
      });
    this.api.modem.demuxStream(raw, sink(true), sink(stderr === 'keep'));
    raw.on('data', () => stream.emit(ACTIVITY)).on('error', () => undefined);
    for (const event of ['end', 'close']) raw.on(event, () => stream.push(null));
    return stream;
  }

  /** Attached streams stay open. */
  close(): void {
    this.agent.destroy();
  }

  private apiAt(version?: string): Dockerode {
    // dockerode would read DOCKER_HOST and its certificates by rules that are not the docker
    // command's, and throw where they differ.
    const { DOCKER_HOST } = process.env;
    delete process.env.DOCKER_HOST;
    try {
      // VS Code swaps in its proxy's agent unless a request names a socket. Ours never opens that.
      const options = {
        agent: this.agent,
        socketPath: 'unused',
        version: version && `v${version}`,
      };
      return new Dockerode(options);
    } finally {
      if (DOCKER_HOST !== undefined) process.env.DOCKER_HOST = DOCKER_HOST;
    }
  }

  private async explained<T>(answer: Promise<T>): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    const expired = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new Error('no answer in time')), ANSWER_LIMIT_MS);
    });
    try {
      return await Promise.race([answer, expired]);
    } catch (caught) {
      const error = caught as NodeJS.ErrnoException & { statusCode?: number };
      if (error.statusCode === undefined) throw this.unreachable(error);
      // dockerode puts the status, and its own guess at what that means, before Docker's words.
      const reason = error.message.replace(/^\(HTTP code \d+\) .*? - /, '').trim();
      throw new LaunchRejected(error.statusCode, reason);
    } finally {
      clearTimeout(timer);
    }
  }

  private unreachable({ code, message }: NodeJS.ErrnoException): RewindError {
    const { host, socketPath } = this.endpoint;
    const where = socketPath ?? host;
    const [cause, hint] =
      code === 'EACCES' && socketPath
        ? [
            `Your account may not use Docker’s socket, ${where}.`,
            'Join the group that owns it, usually "docker", and log in again.',
          ]
        : code === 'ENOENT' || code === 'ECONNREFUSED'
          ? [
              `Docker is not running: nothing answers at ${where}.`,
              'Start Docker, or point DOCKER_HOST at a running engine.',
            ]
          : [
              `Docker cannot be reached at ${where}: ${message.trim()}`,
              'Check that "docker info" works with the same settings.',
            ];
    return new RewindError('dockerUnavailable', cause, hint, { errno: code });
  }
}

/** For the two requests that dockerode has no method for. */
function get<T>({ modem }: Dockerode, path: string, isStream = false): Promise<T> {
  return new Promise((resolve, reject) => {
    modem.dial({ path, method: 'GET', isStream, statusCodes: { 200: true } }, (error, result) =>
      error ? reject(error) : resolve(result as T),
    );
  });
}
