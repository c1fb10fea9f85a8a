// The containers of forks. Docker removes each when it stops, so none survives a restart of Docker.
import { finished, PassThrough, Readable } from 'node:stream';
import type { ContainerCreateOptions, ContainerInspectInfo, MountSettings } from 'dockerode';
import type { Docker } from './client';
import { createInternal, inspectRaw, listRaw, type Container } from './containers';

export type { MountSettings };

const LABEL_VALUE = 'fork';
/** The id of the tree set whose lock the fork's helper holds. */
const LOCK_LABEL = 'rewind.fork.lock';
const NAME_LABEL = 'rewind.fork';
const MAX_LOG_LENGTH = 8000;

/** Docker's default capabilities, and those that databases ask for. None reaches the host. */
const HARMLESS_CAPABILITIES =
  /^(CAP_)?(CHOWN|DAC_OVERRIDE|FOWNER|FSETID|KILL|SET[GU]ID|SET[FP]CAP|NET_BIND_SERVICE|SYS_CHROOT|IPC_LOCK|SYS_NICE|SYS_RESOURCE)$/i;

export interface Blueprint {
  /** Everything that a fork takes over from its parent, except mounts. */
  options: ContainerCreateOptions & { Entrypoint: string[]; Cmd: string[] };
  isOnHostNetwork: boolean;
  /** The TCP ports that the parent publishes, or else those that it exposes. */
  ports: number[];
}

export interface Identity {
  fork: string;
  lock: string;
}

export async function readBlueprint(
  docker: Docker,
  id: string,
  imageId: string,
): Promise<Blueprint> {
  const [parent, image] = await Promise.all([
    inspectRaw(docker, id),
    docker.request('inspect an image', () => docker.api.getImage(imageId).inspect()),
  ]);
  return blueprintOf(parent, Object.keys({ ...image.Config.Labels }));
}

/** Copies only listed settings, so never a network, port, device, namespace or restart policy. */
export function blueprintOf(parent: ContainerInspectInfo, imageLabels: string[]): Blueprint {
  const { Config: config, HostConfig: host } = parent;
  const { Hostname, User, Env, WorkingDir } = config;
  const { ShmSize, Tmpfs, ReadonlyRootfs, Init, GroupAdd, UsernsMode, Runtime } = host;
  // Podman reports "RLIMIT_NOFILE", and accepts only "nofile".
  const Ulimits = host.Ulimits?.map((each) => ({
    ...each,
    Name: each.Name?.replace('RLIMIT_', '').toLowerCase(),
  }));
  const words = (given?: string | string[] | null): string[] => [given ?? []].flat();
  const aliases = Object.values({ ...parent.NetworkSettings.Networks }).flatMap(({ Aliases }) =>
    words(Aliases as string[] | null),
  );
  const service = config.Labels['com.docker.compose.service'];
  const ownNames = new Set([
    ...[Hostname, parent.Name.slice(1), ...words(service), ...aliases],
    'host.docker.internal',
  ]);
  const tcpPorts = (ports: unknown): number[] =>
    Object.keys(ports ?? {}).flatMap((key) => (key.endsWith('/tcp') ? parseInt(key) : []));
  const published = tcpPorts(host.PortBindings);
  const securityOptions = words(host.SecurityOpt as string[] | null);
  return {
    isOnHostNetwork: host.NetworkMode === 'host',
    ports: published.length > 0 ? published : tcpPorts(config.ExposedPorts),
    options: {
      ...{ Image: parent.Image, Hostname, User, Env, WorkingDir },
      Entrypoint: words(config.Entrypoint),
      Cmd: words(config.Cmd),
      OpenStdin: config.OpenStdin,
      // An image that Compose built would hand down its project and service.
      Labels: Object.fromEntries(
        imageLabels.filter((key) => key.startsWith('com.docker.compose.')).map((key) => [key, '']),
      ),
      HostConfig: {
        ...{ ShmSize, Ulimits, Tmpfs, ReadonlyRootfs, Init, GroupAdd, UsernsMode, Runtime },
        Memory: host.Memory,
        CapDrop: words(host.CapDrop as string[] | null),
        CapAdd: words(host.CapAdd as string[] | null).filter((name) =>
          HARMLESS_CAPABILITIES.test(name),
        ),
        // The fork's files may carry an SELinux label that is private to the parent.
        SecurityOpt: [
          ...securityOptions.filter((each) => !each.startsWith('label')),
          'label=disable',
        ],
        NetworkMode: 'none',
        // A server may look itself up by any of its parent's names, as a replica set's member does.
        ExtraHosts: [...ownNames]
          .filter((name) => /^\w[\w.-]*$/.test(name))
          .map((name) => `${name}:127.0.0.1`),
      },
    },
  };
}

/** Gives the container's id. `role` makes its name unique. */
export async function createForkContainer(
  docker: Docker,
  { fork, lock }: Identity,
  role: string,
  options: ContainerCreateOptions,
): Promise<string> {
  const { id } = await createInternal(docker, LABEL_VALUE, `rewind-fork-${fork}-${role}`, {
    ...options,
    Labels: { ...options.Labels, [LOCK_LABEL]: lock, [NAME_LABEL]: fork },
    // A fork is disposable, so Docker's own shutdown should not wait for it.
    StopSignal: 'SIGKILL',
    HostConfig: {
      AutoRemove: true,
      ...options.HostConfig,
      LogConfig: { Type: 'json-file', Config: { 'max-size': '4m' } },
    },
  });
  return id;
}

/** Copies `service` so that it reaches only the fork's container, and can write to no mount. */
export async function createInitContainer(
  docker: Docker,
  identity: Identity,
  service: Container,
  forkContainer: string,
): Promise<string> {
  const { options } = await readBlueprint(docker, service.id, service.imageId);
  const Mounts = service.mounts
    .filter(({ type, source }) => type !== 'tmpfs' && !source.endsWith('.sock'))
    .map(({ volume, source, destination: Target }): MountSettings => {
      const Type = volume === undefined ? 'bind' : 'volume';
      return { Type, Source: volume ?? source, Target, ReadOnly: true };
    });
  const NetworkMode = `container:${forkContainer}`;
  return createForkContainer(docker, identity, `${identity.lock.slice(0, 6)}-init`, {
    ...options,
    Hostname: undefined,
    // The container must stay until its exit code has been read.
    HostConfig: { ...options.HostConfig, NetworkMode, ExtraHosts: [], Mounts, AutoRemove: false },
  });
}

export const GATEWAY_PORT = 7000;

/** A helper in a container has no network, so this idle container publishes a port for it. */
export async function createGateway(
  docker: Docker,
  identity: Identity,
  port?: number,
): Promise<string> {
  const own = await docker.inspectSelf();
  const key = `${GATEWAY_PORT}/tcp`;
  return createForkContainer(docker, identity, `${identity.lock.slice(0, 6)}-port`, {
    Image: own.Image,
    Entrypoint: ['/bin/sh'],
    Cmd: ['-c', 'read -r _'],
    User: '0:0',
    OpenStdin: true,
    ExposedPorts: { [key]: {} },
    HostConfig: {
      CapDrop: ['ALL'],
      SecurityOpt: ['no-new-privileges'],
      PortBindings: { [key]: [{ HostIp: '127.0.0.1', HostPort: String(port ?? '') }] },
    },
  });
}

/** Collects the end of a container's output, which Docker would delete along with the container. */
export async function followOutput(
  docker: Docker,
  id: string,
): Promise<Disposable & { text(): string }> {
  const stream: unknown = await docker.request('attach to a container', () =>
    docker.api.getContainer(id).attach({ stream: true, stdout: true, stderr: true }),
  );
  if (!(stream instanceof Readable)) throw new Error('Docker gave no stream');
  let text = '';
  const merged = new PassThrough({ encoding: 'utf8' });
  merged.on('data', (more: string) => (text = (text + more).slice(-MAX_LOG_LENGTH)));
  docker.api.modem.demuxStream(
    stream.on('error', () => undefined),
    merged,
    merged,
  );
  return { text: () => text, [Symbol.dispose]: () => void stream.destroy() };
}

/** Resolves when a container that was started has stopped, or Docker has gone. It never rejects. */
export function awaitEnd(docker: Docker, id: string): Promise<void> {
  // The answer is read as a stream, because dockerode's `wait` hangs if Docker dies during it.
  const request = { path: `/containers/${id}/wait`, method: 'POST', statusCodes: { 200: true } };
  return new Promise((resolve) =>
    docker.api.modem.dial({ ...request, isStream: true }, (error, answer) =>
      error ? resolve() : finished((answer as Readable).resume(), () => resolve()),
    ),
  );
}

/** Lists the fork containers of every helper, not only this one's. */
export async function listForkContainers(docker: Docker): Promise<{ id: string; lock: string }[]> {
  const all = await listRaw(docker, LABEL_VALUE);
  return all.map(({ Id, Labels }) => ({ id: Id, lock: Labels[LOCK_LABEL] ?? '' }));
}
