import { connect, type Socket } from 'node:net';

/** Resolves to the connected socket, or to the errno name that says why there is none. */
export function tryConnect(path: string): Promise<Socket | string> {
  return new Promise((resolve) => {
    const socket = connect(path, () => resolve(socket));
    socket.on('error', (error: NodeJS.ErrnoException) => resolve(error.code ?? 'EIO'));
  });
}
