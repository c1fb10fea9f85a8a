// In a runner's worker: asking the pools for this worker's forks.
import { connect } from 'node:net';
import type { RewindError } from '../../protocol';

/** The runners' own limits are for tests. A reset may wait for a spare, or a snapshot for a copy. */
export const HOOK_LIMIT_MS = 600_000;

/** What a worker is told of a pool, through its environment. */
export interface Ticket {
  address: string;
  variables: string[];
  reset: 'test' | 'file';
  keepFailed: boolean;
}

/** A set-up file that runs after Rewind's may have loaded a .env over them. Options may be added. */
export function requireUnchanged(variables: Record<string, string>): void {
  for (const [name, url] of Object.entries(variables)) {
    if (process.env[name]?.includes(`:${new URL(url).port}`)) continue;
    throw new Error(
      `Rewind: ${name} no longer leads to this worker’s fork, so no test was run. Remove what sets it, such as dotenv’s "override".`,
    );
  }
}

export class WorkerForks {
  constructor(
    private readonly tickets: Ticket[],
    private readonly worker: string,
  ) {}

  get resetsEachTest(): boolean {
    return this.tickets.some(({ reset }) => reset === 'test');
  }

  get keepsFailed(): boolean {
    return this.tickets.some(({ keepFailed }) => keepFailed);
  }

  /** Before each file. Gives the environment variables that lead to the forks. */
  async acquire(): Promise<Record<string, string>> {
    const each = this.tickets.map(async (ticket) => {
      const { url } = await this.post<{ url: string }>(ticket, '');
      return ticket.variables.map((name) => [name, url] as const);
    });
    return Object.fromEntries((await Promise.all(each)).flat());
  }

  async beforeTest(): Promise<void> {
    await Promise.all(
      this.tickets.filter(({ reset }) => reset === 'test').map((each) => this.post(each, '/reset')),
    );
  }

  /** A failure here must not hide the test's own. */
  async afterFailure(test: string): Promise<void> {
    for (const ticket of this.tickets.filter(({ keepFailed }) => keepFailed)) {
      const { message } = await this.post<{ message: string }>(ticket, '/keep', test).catch(
        (error: unknown) => error as Error,
      );
      console.error(message);
    }
  }

  /** Over a bare socket, because tests replace `http` and `fetch` with mocks. */
  private async post<T>({ address }: Ticket, action: string, body = ''): Promise<T> {
    const { hostname, port, pathname } = new URL(address);
    const socket = connect(Number(port), hostname).setEncoding('utf8');
    socket.write(
      `POST ${pathname}/${this.worker}${action} HTTP/1.0\r\nContent-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`,
    );
    let response = '';
    await new Promise((resolve, reject) =>
      socket
        .on('data', (text: string) => (response += text))
        .on('end', resolve)
        .on('error', reject),
    );
    const result = JSON.parse(response.slice(response.indexOf('\r\n\r\n'))) as T & {
      error?: RewindError & { log?: string };
    };
    if (!result.error) return result;
    const { code, message, hint, log } = result.error;
    throw Object.assign(new Error(['Rewind: ' + message, log, hint].filter(Boolean).join('\n')), {
      code,
    });
  }
}
