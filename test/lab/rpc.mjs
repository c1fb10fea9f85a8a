// A bare client of the helper's socket. Unlike the product's, it never starts a helper.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { createMessageConnection } from 'vscode-jsonrpc/node';
import { ROOT } from '../../scripts/shell.mjs';
import { dockerApi } from './docker-api.mjs';

export const { version } = JSON.parse(readFileSync(`${ROOT}/package.json`, 'utf8'));

export const HELPER = `db-rewind-helper-${version.replace('+', '_')}`;

export function helperSocket(uid = 0) {
  const hash = createHash('sha256').update(`${version} /run/docker.sock`).digest('hex');
  return `/run/db-rewind/${uid}-${version}-${hash.slice(0, 12)}.sock`;
}

/** `framing` is the product's protocol/messages.ts, for a test that sends an archive's bytes. */
export async function connectHelper(path = helperSocket(), framing = undefined) {
  const socket = connect(path).on('error', () => {});
  await once(socket, 'connect');
  // A helper in a container first sends a line of greeting.
  if (path.startsWith('/proc/')) await Promise.race([once(socket, 'data'), once(socket, 'close')]);
  const connection = createMessageConnection(
    framing?.messageReader(socket) ?? socket,
    framing?.messageWriter(socket) ?? socket,
  );
  connection.onClose(() => setTimeout(() => connection.dispose(), 50));
  connection.listen();
  return {
    socket,
    connection,
    call: async (method, params = {}) => connection.sendRequest(`rewind/${method}`, params),
    close: () => socket.destroy(),
  };
}

/** The socket of the helper's container, reached from outside it. */
export async function containedSocket() {
  const { State } = await dockerApi(`/containers/${HELPER}/json`);
  return `/proc/${State.Pid}/root/.db-rewind/helper.sock`;
}

/** One request on a connection of its own. */
export async function ask(method, params) {
  const helper = await connectHelper();
  return helper.call(method, params).finally(helper.close);
}
