import { readFileSync, realpathSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { RewindError, RUNTIME_DIRECTORY, VERSION } from '../../../protocol';
import { NOT_THIS_MACHINE } from '../../../protocol/launch';
import { sha256 } from '../endpoint';
import type { HelperOptions } from '../options';
import { helperNotRunning, isOlder } from '../running';
import { runAsRoot } from './elevate';
import { tryConnect } from './socket';

export const USE_A_CONTAINER =
  'Set REWIND_LAUNCHER, or the setting rewind.launcher, to auto or container.';

/** Connects to this user's helper for a local Docker, starting or upgrading it when needed. */
export async function openSudoHelper(dockerPath: string, options: HelperOptions): Promise<Socket> {
  const running = await joinSudoHelper(dockerPath, options);
  if (running) return running;
  const dockerSocket = canonical(dockerPath);
  await requireDocker(dockerSocket, options);
  await start(dockerSocket, options);
  return connectToStarted(filesOf(dockerSocket));
}

/** Connects to that helper only if it is running, and upgrades it if that needs no password. */
export async function joinSudoHelper(
  dockerPath: string,
  options: HelperOptions,
): Promise<Socket | undefined> {
  const dockerSocket = canonical(dockerPath);
  const base = filesOf(dockerSocket);
  const running = await tryConnect(`${base}.sock`);
  if (typeof running === 'string') return undefined;
  if (options.elevation.kind === 'never' || !isOlder(versionIn(`${base}.version`))) return running;
  try {
    // The new helper takes over the socket; the old one finishes its work and exits.
    await start(dockerSocket, { ...options, elevation: { kind: 'silent' } });
  } catch {
    return running;
  }
  running.destroy();
  return connectToStarted(base);
}

const filesOf = (dockerSocket: string): string =>
  join(RUNTIME_DIRECTORY, `${process.getuid?.() ?? 0}-${sha256(dockerSocket).slice(0, 12)}`);

async function connectToStarted(base: string): Promise<Socket> {
  const started = await tryConnect(`${base}.sock`);
  if (typeof started !== 'string') return started;
  throw new RewindError(
    'helperFailed',
    `Rewind’s helper started, but its socket does not answer (${started}).`,
    `See its log, ${base}.log.`,
  );
}

async function start(dockerSocket: string, { elevation }: HelperOptions): Promise<void> {
  if (elevation.kind === 'never') throw helperNotRunning();
  const uid = String(process.getuid?.() ?? 0);
  try {
    await runAsRoot([join(__dirname, 'helper.js'), 'start', uid, dockerSocket], elevation);
  } catch (error) {
    if (!(error instanceof RewindError) || !error.message.includes(NOT_THIS_MACHINE)) throw error;
    throw new RewindError('unsupportedSetup', error.message, USE_A_CONTAINER);
  }
}

/** Nobody should type a password only to learn that Docker is down. */
async function requireDocker(dockerSocket: string, { elevation }: HelperOptions): Promise<void> {
  if (elevation.kind === 'never') return;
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

function versionIn(file: string): string {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return VERSION;
  }
}

/**
 * Gives each Docker one helper, however its socket is spelled, and even while the socket is gone.
 */
function canonical(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path.replace(/^\/var\/run\//, '/run/');
  }
}
