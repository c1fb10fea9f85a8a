import { hostname } from 'node:os';
import type { Duplex } from 'node:stream';
import { RewindError } from '../../../protocol';
import { HELPER_CONTAINER, readStartOutput, type StartOutput } from '../../../protocol/launch';
import { packHelper } from '../../../protocol/pack-helper';
import type { HelperOptions } from '../options';
import { containerOptions, type Definition } from './definition';
import { LaunchRejected, type DockerClient } from './docker';
import { hasOption, isDesktop } from './docker-info';
import { DEFAULT_IMAGE, ensureImage, NAME_ANOTHER } from './image';
import { explainWslProxy } from './wsl';

interface StartRequest {
  image?: string;
  labels: Record<string, string>;
  folders?: string[];
  /** Called once a new helper is sure to be possible, to free the container's name. */
  freeName?: () => Promise<void>;
}

const START_LIMIT_MS = 60_000;
const NODE_ARCHITECTURES: Partial<Record<string, string>> = {
  x86_64: 'x64',
  amd64: 'x64',
  aarch64: 'arm64',
};
const DEFAULT_SOCKET = '/var/run/docker.sock';

/** Returns once a helper serves, or another client has begun to start one. */
export async function startHelper(
  docker: DockerClient,
  { image = DEFAULT_IMAGE, labels, folders, freeName }: StartRequest,
  options: HelperOptions,
): Promise<void> {
  const env = options.env ?? process.env;
  const info = await docker.info();
  if (info.OSType !== 'linux') {
    throw new RewindError(
      'unsupportedSetup',
      `This engine runs ${info.OSType} containers, and Rewind needs Linux ones.`,
      'Switch Docker to Linux containers.',
    );
  }
  const archive = await packHelper(NODE_ARCHITECTURES[info.Architecture] ?? info.Architecture);
  await ensureImage(docker, image, options);
  options.onStatus?.('Starting the helper’s container');
  await freeName?.();

  const dataRoot = info.DockerRootDir;
  // Docker Desktop's bind mounts are all shared folders, and its "/" is not that of its virtual
  // machine.
  const variants = [
    { dataRoot, folders, mayAskForFolders: !isDesktop(info) },
    ...(folders ? [{ dataRoot, mayAskForFolders: false }] : []),
  ];
  const sockets = env.REWIND_ENGINE_SOCKET ? [env.REWIND_ENGINE_SOCKET] : await socketsOf(docker);
  const mayObserve = env.REWIND_HELPER_PID !== 'private';
  let failure: StartOutput | undefined;
  for (const settings of variants) {
    for (const dockerSocket of sockets) {
      for (const observes of mayObserve ? [true, false] : [false]) {
        const definition = { image, labels, dockerSocket, settings, observes };
        const reason = await tryStart(docker, definition, archive);
        if (reason === undefined) return;
        if (!observes) failure ??= reason;
      }
    }
  }
  const { code, text } = failure ?? { text: '' };
  const inWsl = explainWslProxy(info, docker.endpoint, { code, text });
  if (inWsl) throw inWsl;
  // A helper that gave a code has run, so the image is not at fault. Otherwise Docker's words decide.
  const isAboutMounts =
    code !== undefined || (/sock|Docker/.test(text) && !text.includes('"node"'));
  throw new RewindError(
    'helperFailed',
    `Rewind’s helper did not start in a container of ${image}: ${text}`,
    isAboutMounts
      ? 'The engine must allow its socket and data root to be mounted. If the socket is not at ' +
          `${sockets.join(' or ')} on the engine’s own machine, name it in REWIND_ENGINE_SOCKET.`
      : NAME_ANOTHER,
  );
}

/** Where Docker's socket may be on its own host, likeliest first. */
async function socketsOf(docker: DockerClient): Promise<string[]> {
  const info = await docker.info();
  const { socketPath, host } = docker.endpoint;
  const named = socketPath ?? /^ssh:\/\/[^/]+(\/.+)$/.exec(host)?.[1];
  if (isDesktop(info)) return [DEFAULT_SOCKET];
  if (named && (!socketPath || info.Name === hostname())) {
    // With rootless Docker, the default socket belongs to another daemon, if it can be mounted at
    // all.
    return hasOption(info, 'rootless') ? [named] : [...new Set([named, DEFAULT_SOCKET])];
  }
  return [(await docker.podmanSocket())?.replace('unix://', '') ?? DEFAULT_SOCKET];
}

/** Gives the reason if it failed. */
async function tryStart(
  docker: DockerClient,
  definition: Definition,
  archive: Buffer,
): Promise<StartOutput | undefined> {
  const options = containerOptions(await docker.info(), definition);
  let container: string | undefined;
  let failure: StartOutput | undefined;
  try {
    // Given plain options, dockerode would repeat all of them in the URL.
    const creation = { _query: { name: HELPER_CONTAINER }, _body: options } as typeof options;
    const { id } = await docker.request((api) => api.createContainer(creation));
    container = id;
    await docker.request((api) => api.getContainer(id).putArchive(archive, { path: '/' }));
    // Attached first: a container that fails takes its log with it.
    const attaching = { hijack: true, stream: true, stderr: true };
    const output = await docker.attach((api) => api.getContainer(id).attach(attaching), 'keep');
    try {
      await docker.request((api) => api.getContainer(id).start());
      failure = await failureIn(output);
    } finally {
      output.destroy();
    }
  } catch (error) {
    if (!(error instanceof LaunchRejected)) throw error;
    // Podman answers a taken name with status 500.
    if (!container && /already in use/.test(error.reason)) return undefined;
    failure = { text: error.reason };
  }
  if (container && failure !== undefined) await remove(docker, container);
  return failure;
}

/** The end of what a helper that did not start has printed. Undefined once it says that it serves. */
async function failureIn(output: Duplex): Promise<StartOutput | undefined> {
  const timer = setTimeout(() => output.push(null), START_LIMIT_MS);
  let said = '';
  try {
    for await (const chunk of output) {
      said += String(chunk);
      if (readStartOutput(said).code === 'serving') return undefined;
    }
    const { code, text } = readStartOutput(said);
    return { code, text: text.slice(-1000) || 'it said nothing' };
  } finally {
    clearTimeout(timer);
  }
}

/** It may be removing itself. Its name is free when this returns. */
async function remove(docker: DockerClient, id: string): Promise<void> {
  const isRemoved = await docker.tryOn(id, (it) => it.remove({ force: true, v: true }));
  if (!isRemoved) await docker.tryOn(id, (it) => it.wait({ condition: 'removed' }));
}
