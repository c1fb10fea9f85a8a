import { hostname } from 'node:os';
import type { Duplex } from 'node:stream';
import { HELPER_CONTAINER } from '../../../protocol/launch';
import { RewindError } from '../../../protocol';
import type { HelperOptions } from '../options';
import { packHelper } from './helper-archive';
import { containerOptions, type Definition } from './definition';
import { hasOption, isDesktop, Refusal, unlessRefused, type Engine } from './engine';
import { ensureImage, NAME_ANOTHER } from './image';
import { demultiplex } from './streams';

export interface Wish {
  image: string;
  labels: Record<string, string>;
  folders?: string[];
  /** Called once a new helper is sure to be possible, to free the container's name. */
  makeWay?: () => Promise<void>;
}

const START_LIMIT_MS = 60_000;
const DEFAULT_SOCKET = '/var/run/docker.sock';

/** Returns once a helper serves, or another client has begun to start one. */
export async function startHelper(
  engine: Engine,
  { image, labels, folders, makeWay }: Wish,
  options: HelperOptions,
): Promise<void> {
  const env = options.env ?? process.env;
  const info = await engine.info();
  if (info.OSType !== 'linux') {
    throw new RewindError(
      'unsupportedSetup',
      `This engine runs ${info.OSType} containers, and Rewind needs Linux ones.`,
      'Switch Docker to Linux containers.',
    );
  }
  const archive = await packHelper(info.Architecture);
  await ensureImage(engine, image, options);
  options.onStatus?.('Starting the helper’s container');
  await makeWay?.();

  const dataRoot = info.DockerRootDir;
  // Desktop's bind mounts are all shared folders, and its "/" is not the engine's.
  const variants = [
    { dataRoot, folders, mayAskForFolders: !isDesktop(info) },
    ...(folders ? [{ dataRoot, mayAskForFolders: false }] : []),
  ];
  const sockets = env.REWIND_ENGINE_SOCKET ? [env.REWIND_ENGINE_SOCKET] : await socketsOf(engine);
  let failure: string | undefined;
  for (const settings of variants) {
    for (const engineSocket of sockets) {
      const reason = await tryStart(engine, { image, labels, engineSocket, settings }, archive);
      if (reason === undefined) return;
      failure ??= reason;
    }
  }
  throw new RewindError(
    'helperFailed',
    `Rewind’s helper did not start in a container of ${image}: ${failure ?? ''}`,
    /sock|Docker/.test(failure ?? '') && !failure?.includes('"node"')
      ? 'The engine must allow its socket and data root to be mounted. If the socket is not at ' +
          `${sockets.join(' or ')} on the engine’s own machine, name it in REWIND_ENGINE_SOCKET.`
      : NAME_ANOTHER,
  );
}

/** Where the engine's socket may be on its own machine, likeliest first. */
async function socketsOf(engine: Engine): Promise<string[]> {
  const info = await engine.info();
  const { socketPath, host } = engine.endpoint;
  const named = socketPath ?? /^ssh:\/\/[^/]+(\/.+)$/.exec(host)?.[1];
  if (isDesktop(info)) return [DEFAULT_SOCKET];
  if (named && (!socketPath || info.Name === hostname())) {
    // The default socket is some other engine's, if a rootless one can mount it at all.
    return hasOption(info, 'rootless') ? [named] : [...new Set([named, DEFAULT_SOCKET])];
  }
  const podman = await engine
    .call<{ host?: { remoteSocket?: { path?: string } } }>('GET', '/v4.0.0/libpod/info')
    .catch(unlessRefused);
  return [podman?.host?.remoteSocket?.path?.replace('unix://', '') ?? DEFAULT_SOCKET];
}

/** Gives the reason if it failed. */
async function tryStart(
  engine: Engine,
  definition: Definition,
  archive: Buffer,
): Promise<string | undefined> {
  const options = containerOptions(await engine.info(), definition);
  let container: string | undefined;
  let failure: string | undefined;
  try {
    const create = `/containers/create?name=${HELPER_CONTAINER}`;
    container = `/containers/${(await engine.call<{ Id: string }>('POST', create, options)).Id}`;
    await engine.call('PUT', `${container}/archive?path=/`, archive);
    // Attached first: a container that fails takes its log with it.
    const output = demultiplex(await engine.hijack(`${container}/attach?stream=1&stderr=1`));
    try {
      await engine.call('POST', `${container}/start`);
      failure = await lastWords(output);
    } finally {
      output.destroy();
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    // Podman answers a taken name with status 500.
    if (!container && /already in use/.test(error.reason)) return undefined;
    failure = error.reason;
  }
  if (container && failure !== undefined) await remove(engine, container);
  return failure;
}

/** Undefined once the helper says that it serves. */
async function lastWords(output: Duplex): Promise<string | undefined> {
  const timer = setTimeout(() => output.push(null), START_LIMIT_MS);
  let said = '';
  try {
    for await (const chunk of output) {
      said += String(chunk);
      if (/Rewind \S+ serves/.test(said)) return undefined;
    }
    return said.trim().slice(-1000) || 'it said nothing';
  } finally {
    clearTimeout(timer);
  }
}

/** It may be removing itself. Its name is free when this returns. */
async function remove(engine: Engine, container: string): Promise<void> {
  await engine.call('DELETE', `${container}?force=1&v=1`).catch(async (error: unknown) => {
    unlessRefused(error);
    await engine.call('POST', `${container}/wait?condition=removed`).catch(unlessRefused);
  });
}
