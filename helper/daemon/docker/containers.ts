import type { IncomingMessage } from 'node:http';
import { posix } from 'node:path';
import type Dockerode from 'dockerode';
import { INTERNAL_LABEL, type ContainerState } from '../../protocol';
import { ignoringDockerFailure, type Docker } from './client';

export interface Mount {
  type: string;
  destination: string;
  source: string;
  writable: boolean;
  volume?: string;
  driver?: string;
  /** The part of the volume that is mounted, where that is not all of it. */
  subpath?: string;
}

export interface ContainerSummary {
  id: string;
  name: string;
  image: string;
  state: ContainerState;
  labels: Partial<Record<string, string>>;
  mounts: Mount[];
  /** The id of the container whose network this one shares, if it has none of its own. */
  networkOf?: string;
}

export interface Container extends ContainerSummary {
  imageId: string;
  env: Partial<Record<string, string>>;
  /** The entry point and its arguments. */
  command: string[];
  workingDirectory: string;
  /** As `--user` or the image gives it: a name or a number, maybe with a group. Empty for root. */
  user: string;
  pid: number;
  /** The container runtime, such as runc. */
  runtime: string;
  startedAt: string;
  exitCode: number;
  autoRemove: boolean;
  hasInit: boolean;
  tty: boolean;
  stopSignal: string;
  stopSeconds?: number;
  healthCheck?: string[];
  /** The latest status of the health check. */
  health?: string;
  /** The host's ports for each published port, such as `5432/tcp`. */
  ports: Partial<Record<string, number[]>>;
}

interface RawMount {
  Type?: string;
  Name?: string;
  Driver?: string;
  Source: string;
  Destination: string;
  RW: boolean;
}

const stateOf = (status: string): ContainerState =>
  status === 'running' || status === 'paused' || status === 'restarting' ? status : 'stopped';

const withoutTrailingSlash = (path: string): string => path.replace(/(?<=.)\/+$/, '');

const normaliseSubpath = (path = ''): string | undefined =>
  posix.resolve('/', path).slice(1) || undefined;

const mountOf = (raw: RawMount): Mount => ({
  type: raw.Type ?? 'bind',
  destination: withoutTrailingSlash(raw.Destination),
  source: raw.Source,
  writable: raw.RW,
  volume: raw.Name || undefined,
  driver: raw.Driver,
});

/** Drops image mounts, which never hold data, and whose names would be taken for volumes'. */
const mountsOf = (raw: RawMount[] | null): Mount[] =>
  (raw ?? []).filter(({ Type }) => Type !== 'image').map(mountOf);

const networkOwnerIn = (mode = ''): string | undefined => /^container:(.+)/.exec(mode)?.[1];

/** Docker's own entries: for every container, or for Rewind's own containers of one kind. */
export async function listRaw(docker: Docker, kind?: string): Promise<Dockerode.ContainerInfo[]> {
  const filter = kind === undefined ? {} : { filters: { label: [`${INTERNAL_LABEL}=${kind}`] } };
  const all = await docker.request('list the containers', (abortSignal) =>
    docker.api.listContainers({ all: true, ...filter, abortSignal }),
  );
  // Docker 29 can list a container that it is removing, without names. It cannot be inspected.
  return all.filter(({ Names }) => (Names as string[] | null)?.length);
}

/** Creates one of Rewind's own containers, which `listRaw` finds by its `kind`. */
export function createInternal(
  docker: Docker,
  kind: string,
  name: string,
  options: Dockerode.ContainerCreateOptions,
): Promise<Dockerode.Container> {
  const Labels = { ...options.Labels, [INTERNAL_LABEL]: kind };
  const body = { ...options, Labels, Healthcheck: { Test: ['NONE'] } };
  // Given plain options, dockerode would repeat all of them in the URL.
  const creation = { _query: { name }, _body: body } as typeof options;
  return docker.request('create a container', () => docker.api.createContainer(creation));
}

export async function listContainers(docker: Docker): Promise<ContainerSummary[]> {
  return (await listRaw(docker))
    .map((raw) => ({
      id: raw.Id,
      // Legacy links add names such as /web/db.
      name: raw.Names.find((name) => name.lastIndexOf('/') === 0)?.slice(1) ?? raw.Id,
      image: raw.Image,
      state: stateOf(raw.State),
      labels: { ...raw.Labels },
      mounts: mountsOf(raw.Mounts),
      networkOf: networkOwnerIn((raw as Partial<typeof raw>).HostConfig?.NetworkMode),
    }))
    .filter(({ labels }) => !(INTERNAL_LABEL in labels));
}

/** Takes a whole id only: Docker would match a name against the start of other containers' ids. */
export const inspectRaw = (docker: Docker, id: string): Promise<Dockerode.ContainerInspectInfo> =>
  docker.request('inspect a container', (abortSignal) =>
    docker.api.getContainer(id).inspect({ abortSignal }),
  );

/** Gives undefined if the container has been removed. */
export const inspectContainer = (docker: Docker, id: string): Promise<Container | undefined> =>
  ignoringDockerFailure(inspectRaw(docker, id).then(containerOf), 404);

function containerOf(raw: Dockerode.ContainerInspectInfo): Container {
  const config = raw.Config as Omit<typeof raw.Config, 'Env'> & {
    Env: string[] | null;
    StopSignal?: string | number;
    StopTimeout?: number;
  };
  const subpaths = (raw.HostConfig.Mounts ?? []) as {
    Target: string;
    VolumeOptions?: { Subpath?: string };
  }[];
  const mounts = mountsOf(raw.Mounts).map((mount) => ({
    ...mount,
    subpath: normaliseSubpath(
      subpaths.find(({ Target }) => withoutTrailingSlash(Target) === mount.destination)
        ?.VolumeOptions?.Subpath,
    ),
  }));
  const tmpfs = Object.keys(raw.HostConfig.Tmpfs ?? {}).map(withoutTrailingSlash);
  const test = config.Healthcheck?.Test ?? [];
  const healthChecks: Partial<Record<string, string[]>> = {
    CMD: test.slice(1),
    'CMD-SHELL': ['/bin/sh', '-c', ...test.slice(1)],
  };
  return {
    id: raw.Id,
    name: raw.Name.replace(/^\//, ''),
    image: config.Image,
    imageId: raw.Image,
    state: stateOf(raw.State.Status),
    labels: { ...config.Labels },
    mounts: [
      ...mounts.filter(({ destination }) => !tmpfs.includes(destination)),
      ...tmpfs.map((destination) => ({ type: 'tmpfs', destination, source: '', writable: true })),
    ].sort((a, b) => (a.destination < b.destination ? -1 : 1)),
    env: Object.fromEntries(
      (config.Env ?? []).map((pair) => [pair.split('=', 1)[0] ?? '', pair.replace(/^[^=]*=?/, '')]),
    ),
    command: [raw.Path, ...((raw.Args as string[] | null) ?? [])],
    workingDirectory: config.WorkingDir || '/',
    user: config.User,
    pid: raw.State.Pid,
    runtime: raw.HostConfig.Runtime ?? '',
    startedAt: raw.State.StartedAt,
    exitCode: raw.State.ExitCode,
    autoRemove: raw.HostConfig.AutoRemove ?? false,
    hasInit: raw.HostConfig.Init ?? false,
    tty: config.Tty,
    stopSignal: String(config.StopSignal || 'SIGTERM'),
    stopSeconds: config.StopTimeout,
    healthCheck: healthChecks[test[0] ?? ''],
    health: raw.State.Health?.Status,
    networkOf: networkOwnerIn(raw.HostConfig.NetworkMode),
    ports: portsOf(raw),
  };
}

function portsOf(raw: Partial<Dockerode.ContainerInspectInfo>): Container['ports'] {
  const bindings: Record<string, { HostPort: string }[] | null> = { ...raw.NetworkSettings?.Ports };
  return Object.fromEntries(
    Object.entries(bindings).map(([port, each]) => [
      port,
      [...new Set(each?.map(({ HostPort }) => Number(HostPort)))],
    ]),
  );
}

export const isAnonymous = (volume = ''): boolean => /^[0-9a-f]{64}$/.test(volume);

export interface Volume {
  options: { type?: string; o?: string; device?: string };
  labels: Partial<Record<string, string>>;
}

export async function inspectVolume(docker: Docker, name: string): Promise<Volume> {
  const volume = await docker.request(`inspect the volume ${name}`, (abortSignal) =>
    docker.api.getVolume(name).inspect({ abortSignal }),
  );
  return { options: { ...volume.Options }, labels: { ...volume.Labels } };
}

/** Looks at a path as the container sees it. Slow: Docker mounts the container for it. */
export async function statInContainer(
  docker: Docker,
  id: string,
  path: string,
): Promise<{ linkTarget: string } | undefined> {
  const asked = docker.request('look inside a container', (abortSignal) =>
    docker.api.getContainer(id).infoArchive({ path, abortSignal }),
  );
  const response = (await ignoringDockerFailure(asked)) as IncomingMessage | undefined;
  if (!response) return undefined;
  const header = String(response.resume().headers['x-docker-container-path-stat']);
  return JSON.parse(Buffer.from(header, 'base64').toString()) as { linkTarget: string };
}

/** Returns once one of Rewind's own containers has gone, even if Docker was already removing it. */
export async function removeInternal(docker: Docker, id: string): Promise<void> {
  const container = docker.api.getContainer(id);
  const remove = async (): Promise<true> =>
    container.remove({ force: true, v: true }).then(() => true);
  if (await ignoringDockerFailure(docker.request('remove a container', remove))) return;
  await ignoringDockerFailure(
    docker.request('remove a container', (abortSignal) =>
      container.wait({ condition: 'removed', abortSignal }),
    ),
  );
}
