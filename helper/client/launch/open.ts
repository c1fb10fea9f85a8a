import { hostname } from 'node:os';
import type { Duplex } from 'node:stream';
import { hasCode, RewindError } from '../../protocol';
import type { DockerClient } from './container/docker';
import { findEndpoint, type Endpoint } from './endpoint';
import { helperNotRunning, type HelperOptions } from './options';
import { USE_A_CONTAINER } from './sudo/elevation-errors';
import { joinSudoHelper, openSudoHelper } from './sudo/launcher';

export interface Choice {
  launcher: 'sudo' | 'container';
  /** In words that fit after "because". */
  reason: string;
}

let latest: Choice | undefined;

/** How this process last went about reaching a helper, whether or not it got there. */
export const latestChoice = (): Choice | undefined => latest;

const BY_SUDO: Choice = { launcher: 'sudo', reason: 'Docker’s data is on this machine' };

/** Gives a stream on which a helper speaks JSON-RPC, starting the helper where allowed. */
export async function openHelper(options: HelperOptions): Promise<Duplex> {
  latest = undefined;
  const env = options.env ?? process.env;
  const launcher = env.REWIND_LAUNCHER || 'auto';
  if (launcher !== 'auto' && launcher !== 'sudo' && launcher !== 'container') {
    throw new RewindError(
      'invalidRequest',
      `REWIND_LAUNCHER is "${launcher}", which names no launcher.`,
      'Set it to auto, sudo or container.',
    );
  }
  const endpoint = findEndpoint(env);
  const localSocket = process.platform === 'linux' ? endpoint.socketPath : undefined;
  if (launcher !== 'auto') latest = { launcher, reason: 'that launcher was asked for' };
  if (launcher === 'sudo') return openSudoHelper(localSocket ?? notLocal(endpoint), options);
  if (launcher === 'auto' && localSocket !== undefined) {
    // The usual case asks Docker nothing. A helper only serves once it has proven its data root.
    latest = BY_SUDO;
    const running = await joinSudoHelper(localSocket);
    if (running) return running;
  } else if (launcher === 'auto') {
    latest = { launcher: 'container', reason: `sudo cannot reach an engine at ${endpoint.host}` };
  }

  const { DockerClient } = await import('./container/docker');
  const { openContainerHelper } = await import('./container/launcher');
  const docker = new DockerClient(endpoint, env);
  try {
    return launcher === 'auto' && localSocket !== undefined
      ? await chooseAndOpen(docker, localSocket, options)
      : await openContainerHelper(docker, options);
  } catch (error) {
    const isDown = hasCode(error, 'dockerUnavailable');
    throw isDown && options.elevation.kind === 'never' ? helperNotRunning() : error;
  } finally {
    docker.close();
  }
}

async function chooseAndOpen(
  docker: DockerClient,
  socket: string,
  options: HelperOptions,
): Promise<Duplex> {
  const { findHelper, openContainerHelper } = await import('./container/launcher');
  const { LABELS } = await import('./container/definition');
  const account = `${process.getuid?.() ?? 0}@${hostname()}`;
  const inContainer = (reason: string): Promise<Duplex> => {
    latest = { launcher: 'container', reason };
    const labels = { [LABELS.chosenFor]: account, [LABELS.reason]: reason };
    return openContainerHelper(docker, options, labels);
  };

  let labels: Partial<Record<string, string>>;
  try {
    labels = (await findHelper(docker))?.Labels ?? {};
  } catch (error) {
    // Someone who may not use Docker's socket has only sudo.
    if (error instanceof RewindError && error.details.errno === 'EACCES')
      return openSudoHelper(socket, options);
    throw error;
  }
  const { kind } = options.elevation;
  if (labels[LABELS.chosenFor] === account || kind === 'never')
    return inContainer(labels[LABELS.reason] ?? 'one was running');

  const { whyOutOfReach, whySudoFailed, whySudoIsBarred } = await import('./auto');
  const mayPrompt = (kind === 'terminal' || kind === 'askpass') && process.getuid?.() !== 0;
  const obstacle =
    whyOutOfReach(socket, await docker.info()) ?? (mayPrompt ? await whySudoIsBarred() : undefined);
  if (obstacle) return inContainer(obstacle);
  try {
    return await openSudoHelper(socket, options);
  } catch (error) {
    // sudo asks for a password before it says that an account has no rights.
    const wantsPassword = hasCode(error, 'elevationNeeded');
    const reason = wantsPassword ? await whySudoIsBarred() : whySudoFailed(error);
    if (!reason) throw error;
    return inContainer(reason);
  }
}

function notLocal({ host }: Endpoint): never {
  throw new RewindError(
    'unsupportedSetup',
    `sudo cannot reach the data of the engine at ${host}.`,
    USE_A_CONTAINER,
  );
}
