// Lets workers in any language use a pool: POST <address>/<worker>, and …/reset or …/keep after that.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { RewindError } from '../../protocol';
import type { ForkPool } from './pool';

const MAX_BODY_BYTES = 65_536;

/** Any user of the machine can connect, so the address holds a secret. */
export const newSecret = (): string => randomBytes(16).toString('hex');

export const addressOf = (port: number, secret: string): string =>
  `http://127.0.0.1:${port}/${secret}`;

export async function servePool(
  pool: ForkPool,
  secret: string,
): Promise<{ port: number; close(): void }> {
  const answer = async (request: IncomingMessage): Promise<[number, unknown]> => {
    const [, given, worker = '', action = ''] =
      /^\/(\w+)\/([\w.-]{1,64})(?:\/(reset|keep))?$/.exec(request.url ?? '') ?? [];
    if (given !== secret || request.method !== 'POST') {
      const hint =
        'POST to <address>/<worker>, <address>/<worker>/reset or <address>/<worker>/keep.';
      return [
        404,
        { error: { code: 'invalidRequest', message: 'There is no such request.', hint } },
      ];
    }
    let body = '';
    for await (const chunk of request.setEncoding('utf8'))
      body = (body + String(chunk)).slice(-MAX_BODY_BYTES);
    if (action === '') return [200, await pool.acquire(worker)];
    return [200, await (action === 'reset' ? pool.reset(worker) : pool.keep(worker, body))];
  };
  const failure = (error: unknown): [number, unknown] => {
    const { code, message, hint, details } =
      error instanceof RewindError
        ? error
        : new RewindError('internal', String(error), 'Try again.');
    return [500, { error: { code, message, hint, ...details } }];
  };

  const server = createServer({ noDelay: true }, (request, response) => {
    void answer(request)
      .catch(failure)
      .then(([status, result]) => {
        response.statusCode = status;
        response.setHeader('content-type', 'application/json').end(JSON.stringify(result));
      });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    port: (server.address() as AddressInfo).port,
    close: () => server.close().closeAllConnections(),
  };
}
