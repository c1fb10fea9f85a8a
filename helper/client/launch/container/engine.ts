// The few calls of Docker's API that start a helper. Every command pays for them, and loading
// dockerode would take longer than they do.
import { Agent, request, type IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import { RewindError } from '../../../protocol';
import type { Endpoint } from '../endpoint';
import { addressOf, dial } from './dial';

export interface EngineInfo {
  Name: string;
  KernelVersion: string;
  OperatingSystem: string;
  OSType: string;
  Architecture: string;
  DockerRootDir: string;
  SecurityOptions?: string[] | null;
}

export const isDesktop = (info: EngineInfo): boolean => info.OperatingSystem === 'Docker Desktop';

export const hasOption = (info: EngineInfo, name: 'rootless' | 'userns'): boolean =>
  info.SecurityOptions?.includes(`name=${name}`) ?? false;

/** The engine answered, and said no. */
export class Refusal extends RewindError {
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

/** For a step that another client may have overtaken. */
export function unlessRefused(error: unknown): undefined {
  if (!(error instanceof Refusal)) throw error;
}

type Method = 'GET' | 'POST' | 'PUT' | 'DELETE';

const ANSWER_LIMIT_MS = 60_000;

export class Engine {
  private readonly agent: Agent;
  private known?: Promise<EngineInfo>;

  constructor(
    readonly endpoint: Endpoint,
    env: NodeJS.ProcessEnv,
  ) {
    const address = addressOf(endpoint);
    // One connection serves many requests: over SSH, each new one is a login.
    this.agent = Object.assign(new Agent({ keepAlive: true }), {
      createConnection(_: unknown, done: (error: unknown, stream?: Duplex) => void) {
        dial(address, env).then((stream) => done(null, stream), done);
      },
    });
  }

  info(): Promise<EngineInfo> {
    return (this.known ??= this.call('GET', '/info'));
  }

  async call<T = unknown>(method: Method, path: string, body?: object): Promise<T> {
    const answer = await this.read(await this.open(method, path, body));
    return (answer ? JSON.parse(answer) : undefined) as T;
  }

  /** For an answer that comes bit by bit. A Buffer is sent as a tar archive. */
  async open(method: Method, path: string, body?: object): Promise<IncomingMessage> {
    const { response } = await this.send(method, path, body);
    return response;
  }

  /** Turns the connection into a container's standard streams. */
  async hijack(path: string, body?: object): Promise<Duplex> {
    const upgrade = { Connection: 'Upgrade', Upgrade: 'tcp' };
    const { response, stream } = await this.send('POST', path, body, upgrade);
    if (stream) return stream;
    response.destroy();
    throw new Refusal(response.statusCode ?? 0, 'something in between does not pass streams on');
  }

  /** Hijacked streams stay open. */
  close(): void {
    this.agent.destroy();
  }

  private async send(
    method: Method,
    path: string,
    body?: object,
    more: Record<string, string> = {},
  ): Promise<{ response: IncomingMessage; stream?: Duplex }> {
    const isArchive = Buffer.isBuffer(body);
    const headers = { 'Content-Type': `application/${isArchive ? 'x-tar' : 'json'}`, ...more };
    // VS Code swaps in its proxy's agent unless a request names a socket. Ours never opens that.
    const sent = request({ agent: this.agent, socketPath: 'unused', method, path, headers });
    const timer = setTimeout(() => sent.destroy(new Error('no answer in time')), ANSWER_LIMIT_MS);
    const answer = await new Promise<{ response: IncomingMessage; stream?: Duplex }>(
      (resolve, reject) => {
        sent.on('error', (error) => reject(this.unreachable(error)));
        sent.on('response', (response) => resolve({ response }));
        sent.on('upgrade', (response, stream, head) => {
          if (head.length > 0) stream.unshift(head);
          resolve({ response, stream: stream.on('error', () => undefined) });
        });
        sent.end(isArchive ? body : body && JSON.stringify(body));
      },
    ).finally(() => clearTimeout(timer));
    const { statusCode = 0 } = answer.response;
    if (statusCode < 400) return answer;
    throw new Refusal(statusCode, reasonIn(await this.read(answer.response)));
  }

  private read(response: IncomingMessage): Promise<string> {
    const expire = (): void => void response.destroy(new Error('no answer in time'));
    const timer = setTimeout(expire, ANSWER_LIMIT_MS);
    return text(response)
      .catch((error: unknown) => Promise.reject(this.unreachable(error as Error)))
      .finally(() => clearTimeout(timer));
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

function reasonIn(body: string): string {
  try {
    return (JSON.parse(body) as { message?: string }).message ?? body;
  } catch {
    return body.trim();
  }
}
