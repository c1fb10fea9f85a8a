// Lets workers in any language use a pool: POST <address>/<worker>, and an action after that.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { RewindError, toPlainError } from '../../protocol';
import { currentBranch } from '../git';
import { checkNames, environmentFor, type Destination } from '../redirect/environment';
import type { Variables } from '../redirect/routes';
import type { ForkPool } from './pool';

const MAX_BODY_LENGTH = 2 << 20;
/** In place of a worker's name: any whose forks are free. */
export const ANY_WORKER = 'any';

/** What a runner's plugin is told. */
export interface Acquired {
  worker: string;
  destinations: Destination[];
}

interface Request {
  worker: string;
  body: string;
  /** Resolves when the client has closed the connection. */
  closed: Promise<unknown>;
}

const invalid = (message: string): RewindError =>
  new RewindError(
    'invalidRequest',
    message,
    'POST to <address>/<worker>, or add /mark, /reset or /keep to that.',
  );

function fieldsOf(body: string): Partial<Record<string, unknown>> {
  try {
    return { ...(JSON.parse(body || '{}') as object) };
  } catch {
    throw invalid('The body of this request is not JSON.');
  }
}

function depthIn(body: string): number | undefined {
  const { depth } = fieldsOf(body);
  return typeof depth === 'number' ? depth : undefined;
}

const ACTIONS: Partial<Record<string, (pool: ForkPool, request: Request) => Promise<unknown>>> = {
  /** The body is the worker's environment. */
  async ''(pool, { worker, body }) {
    const given = Object.entries(fieldsOf(body)).filter(([, value]) => typeof value === 'string');
    const env = body ? (Object.fromEntries(given) as Variables) : process.env;
    pool.project.env = env;
    const [{ fork } = {}] = (await pool.acquire(worker)).leases;
    const names = checkNames(pool.settings.env);
    const destinations = await pool.destinationsOf(worker);
    const { variables } = environmentFor([{ destinations, names }], env, pool.settings.cwd);
    return { ...fork, url: variables[names?.[0] ?? 'DATABASE_URL'] ?? fork?.url, variables };
  },
  reset: async (pool, { worker, body }) => (await pool.forksOf(worker)).reset(depthIn(body)),
  mark: async (pool, { worker, body }) => (await pool.forksOf(worker)).mark(depthIn(body) ?? 0),
  keep: async (pool, { worker, body }) =>
    (await pool.forksOf(worker)).keep(body, currentBranch(pool.settings.cwd)),

  // The rest are for the plugins and the preload.
  async acquire(pool, { worker: asking, body }): Promise<Acquired> {
    const { env = process.env, isLazy } = fieldsOf(body);
    pool.project.env = env as Variables;
    const worker = isLazy ? asking : await pool.workerFor(asking);
    if (!isLazy) await pool.acquire(worker);
    return { worker, destinations: await pool.destinationsOf(worker) };
  },
  async turn(pool, { worker: asking, closed }) {
    const worker = asking === ANY_WORKER ? await pool.workerFor(await pool.idleWorker()) : asking;
    await pool.takeTurn(worker, closed);
    return { worker };
  },
  serve: (pool) => Promise.resolve(void (pool.isServing = true)),
};

/** Until the pool closes. */
export async function servePool(pool: ForkPool): Promise<void> {
  // Any user of the machine can connect.
  const secret = randomBytes(16).toString('hex');
  const answer = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const [, given, worker = '', action = ''] =
      /^\/(\w+)\/([\w.-]{1,64})(?:\/([a-z]+))?$/.exec(request.url ?? '') ?? [];
    const act = Object.hasOwn(ACTIONS, action) ? ACTIONS[action] : undefined;
    response.setHeader('content-type', 'application/json');
    try {
      response.statusCode = 404;
      if (given !== secret || request.method !== 'POST' || !act)
        throw invalid('There is no such request.');
      response.statusCode = 500;
      const closed = new Promise((resolve) => response.once('close', resolve));
      let body = '';
      for await (const chunk of request.setEncoding('utf8'))
        body = (body + String(chunk)).slice(-MAX_BODY_LENGTH);
      const line = `${JSON.stringify((await act(pool, { worker, body, closed })) ?? {})}\n`;
      response.statusCode = 200;
      // A turn lasts as long as its connection, so a worker that dies gives it up.
      if (action === 'turn') response.write(line);
      else response.end(line);
    } catch (error) {
      response.end(`${JSON.stringify({ error: toPlainError(error) })}\n`);
    }
  };
  const server = createServer({ noDelay: true }, (...exchange) => void answer(...exchange));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  pool.address = `http://127.0.0.1:${(server.address() as AddressInfo).port}/${secret}`;
  pool.closing.signal.addEventListener('abort', () => server.close().closeAllConnections());
}
