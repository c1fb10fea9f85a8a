import { realpathSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { RewindError } from '../../../protocol';
import { helperPaths } from '../../../protocol/launch';
import { attempt } from '../../files';
import { helperNotRunning, type HelperOptions } from '../options';
import { runAsRoot } from './elevate';

const uid = (): number => process.getuid?.() ?? 0;

/** Connects to this user's helper for a local Docker, only if that is running. */
export async function joinSudoHelper(dockerPath: string): Promise<Socket | undefined> {
  const running = await tryConnect(helperPaths(uid(), canonical(dockerPath)).socket);
  return typeof running === 'string' ? undefined : running;
}

/** Connects to that helper, and starts it if it is not running. */
export async function openSudoHelper(
  dockerPath: string,
  { elevation }: HelperOptions,
): Promise<Socket> {
  const running = await joinSudoHelper(dockerPath);
  if (running) return running;
  if (elevation.kind === 'never') throw helperNotRunning();
  const dockerSocket = canonical(dockerPath);
  await requireDocker(dockerSocket);
  await runAsRoot([join(__dirname, 'helper.js'), 'start', String(uid()), dockerSocket], elevation);
  const { socket, log } = helperPaths(uid(), dockerSocket);
  const started = await tryConnect(socket);
  if (typeof started !== 'string') return started;
  throw new RewindError(
    'helperFailed',
    `Rewind’s helper started, but its socket does not answer (${started}).`,
    `See its log, ${log}.`,
  );
}

/** Nobody should type a password only to learn that Docker is down. */
async function requireDocker(dockerSocket: string): Promise<void> {
  const docker = await tryConnect(dockerSocket);
  if (typeof docker !== 'string') docker.destroy();
  else if (docker !== 'EACCES') {
    throw new RewindError(
      'dockerUnavailable',
      `Docker is not running: nothing answers at ${dockerSocket}.`,
      'Start Docker ("sudo systemctl start docker"), or point DOCKER_HOST at a running engine.',
    );
  }
}

/** Resolves to the connected socket, or to the errno name that says why there is none. */
function tryConnect(path: string): Promise<Socket | string> {
  return new Promise((resolve) => {
    const socket = connect(path, () => resolve(socket));
    socket.on('error', (error: NodeJS.ErrnoException) => resolve(error.code ?? 'EIO'));
  });
}

/**
 * Gives each Docker one helper, however its socket is spelled, and even while the socket is gone.
 */
const canonical = (path: string): string =>
  attempt(() => realpathSync(path)) ?? path.replace(/^\/var\/run\//, '/run/');
