// Asking a pool of forks. Over a bare socket, because tests replace `http` and `fetch` with mocks.
import { connect, type Socket } from 'node:net';
import { RewindError, type PlainError } from '../../protocol/errors';

/** A test runner shows only an error's message, so the hint goes there too. */
export const forRunner = ({ code, message, hint, log }: PlainError): RewindError =>
  new RewindError(code, [`Rewind: ${message}`, log, hint].filter(Boolean).join('\n'), hint);

/** Every answer is one line, so the connection can stay open after it. */
export async function postAndHold(
  address: string,
  path: string,
  body = '',
): Promise<{ result: object; socket: Socket }> {
  const { hostname, port, pathname } = new URL(address);
  const socket = connect(Number(port), hostname).setEncoding('utf8');
  socket.write(
    `POST ${pathname}/${path} HTTP/1.0\r\nContent-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`,
  );
  let response = '';
  await new Promise((resolve, reject) =>
    socket
      .on('data', (text: string) => (response += text).endsWith('}\n') && resolve(undefined))
      .on('close', () => reject(new Error('Rewind: the process that holds the forks has ended.')))
      .on('error', reject),
  );
  const result = JSON.parse(response.slice(response.indexOf('\r\n\r\n'))) as { error?: PlainError };
  if (!result.error) return { result, socket: socket.unref() };
  socket.destroy();
  throw forRunner(result.error);
}

export async function post<T>(address: string, path: string, body?: string): Promise<T> {
  const { result, socket } = await postAndHold(address, path, body);
  socket.destroy();
  return result as T;
}
