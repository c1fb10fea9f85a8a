import { constants } from 'node:os';
import { ignoringDockerFailure, type Docker } from './client';
import type { Container } from './containers';

type Named = Pick<Container, 'id' | 'name'>;

/** The time that Docker gets for mounts, networks and the runtime, on a busy machine. */
const LIFECYCLE_LIMIT_MS = 60_000;
const NOT_MODIFIED = 304;

export interface StopOptions {
  /** How long Docker waits before it kills the container. */
  seconds: number;
  /** Replaces the container's own stop signal, if this Docker supports that. */
  signal?: string;
}

export async function pause(docker: Docker, { id, name }: Named): Promise<void> {
  await docker.request(`pause ${name}`, (abortSignal) =>
    docker.api.getContainer(id).pause({ abortSignal }),
  );
}

export async function unpause(docker: Docker, { id, name }: Named): Promise<void> {
  await docker.request(`unpause ${name}`, (abortSignal) =>
    docker.api.getContainer(id).unpause({ abortSignal }),
  );
}

/** Gives false if the container was already running. */
export async function start(docker: Docker, { id, name }: Named): Promise<boolean> {
  const send = (abortSignal: AbortSignal): Promise<unknown> =>
    docker.api.getContainer(id).start({ abortSignal });
  const started = docker.request(`start ${name}`, send, LIFECYCLE_LIMIT_MS).then(() => true);
  return (await ignoringDockerFailure(started, NOT_MODIFIED)) ?? false;
}

/** Never for a --rm container: Docker would delete it, with its anonymous volumes. */
export async function stop(
  docker: Docker,
  container: Container,
  { seconds, signal }: StopOptions,
): Promise<void> {
  if (container.autoRemove) throw new Error(`Stopping ${container.name} would remove it`);
  const send = (abortSignal: AbortSignal): Promise<unknown> =>
    docker.api.getContainer(container.id).stop({ t: seconds, signal, abortSignal });
  const limitMs = seconds * 1000 + LIFECYCLE_LIMIT_MS;
  await ignoringDockerFailure(
    docker.request(`stop ${container.name}`, send, limitMs),
    NOT_MODIFIED,
  );
}

export async function restart(
  docker: Docker,
  { id, name }: Named,
  { seconds, signal }: StopOptions,
): Promise<void> {
  const send = (abortSignal: AbortSignal): Promise<unknown> =>
    docker.api.getContainer(id).restart({ t: seconds, signal, abortSignal });
  await docker.request(`restart ${name}`, send, seconds * 1000 + LIFECYCLE_LIMIT_MS);
}

/** A container's first process never sees a signal for which it has no handler. */
export async function ignoresStopSignal(docker: Docker, container: Container): Promise<boolean> {
  if (container.hasInit) return false;
  const signals: Partial<Record<string, number>> = constants.signals;
  const signal = signals[container.stopSignal.replace(/^(SIG)?/, 'SIG')];
  const rows = await top(docker, container, 'pid,comm,caught');
  const [, program = '', caught = ''] = rows?.find(([pid]) => Number(pid) === container.pid) ?? [];
  // Init programs wait for signals without handling them.
  if (!signal || !/^[0-9a-f]+$/.test(caught) || /tini|init/.test(program)) return false;
  return (BigInt(`0x${caught}`) & (1n << BigInt(signal - 1))) === 0n;
}

/** A row of these columns of `ps` for each process. The ids are those of Docker's host. */
export async function top(
  docker: Docker,
  { id }: Named,
  columns: string,
): Promise<string[][] | undefined> {
  const table = (await ignoringDockerFailure(
    docker.request('list processes', () =>
      docker.api.getContainer(id).top({ ps_args: `-eww -o ${columns}` }),
    ),
  )) as { Processes?: string[][] | null } | undefined;
  return table?.Processes ?? undefined;
}

/** Docker takes any signal for the start of a stop, and then ignores the restart policy. */
export async function sendToFirstProcess(
  docker: Docker,
  { id, name }: Named,
  signal: string,
): Promise<boolean> {
  const sent = docker.request(`signal ${name}`, (abortSignal) =>
    docker.api.getContainer(id).kill({ signal, abortSignal }),
  );
  return (await ignoringDockerFailure(sent.then(() => true))) ?? false;
}
