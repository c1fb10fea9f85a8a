import { constants } from 'node:os';
import { ignoringDockerFailure, type Docker } from './client';
import type { Container } from './containers';

type Named = Pick<Container, 'id' | 'name'>;
type Action = 'pause' | 'unpause' | 'start' | 'stop' | 'restart' | 'kill';

/** The time that Docker gets for mounts, networks and the runtime, on a busy machine. */
const LIFECYCLE_LIMIT_MS = 60_000;
const NOT_MODIFIED = 304;

export interface StopOptions {
  /** How long Docker waits before it kills the container. */
  seconds: number;
  /** Replaces the container's own stop signal, if this Docker supports that. */
  signal?: string;
}

function ask(
  docker: Docker,
  { id, name }: Named,
  action: Action,
  options: { t?: number; signal?: string } = {},
): Promise<true> {
  const isSlow = action === 'start' || options.t !== undefined;
  const limitMs = isSlow ? (options.t ?? 0) * 1000 + LIFECYCLE_LIMIT_MS : undefined;
  const container: Record<Action, (given: object) => Promise<unknown>> =
    docker.api.getContainer(id);
  const send = (abortSignal: AbortSignal): Promise<unknown> =>
    container[action]({ ...options, abortSignal });
  return docker.request(`${action} ${name}`, send, limitMs).then(() => true);
}

export const pause = (docker: Docker, it: Named): Promise<true> => ask(docker, it, 'pause');
export const unpause = (docker: Docker, it: Named): Promise<true> => ask(docker, it, 'unpause');

/** Gives false if the container was already running. */
export const start = async (docker: Docker, it: Named): Promise<boolean> =>
  (await ignoringDockerFailure(ask(docker, it, 'start'), NOT_MODIFIED)) ?? false;

/** A stop is never for a --rm container: Docker would delete it, with its anonymous volumes. */
export async function stopOrRestart(
  docker: Docker,
  container: Container,
  how: 'stop' | 'restart',
  { seconds: t, signal }: StopOptions,
): Promise<void> {
  if (how === 'stop' && container.autoRemove)
    throw new Error(`Stopping ${container.name} would remove it`);
  await ignoringDockerFailure(ask(docker, container, how, { t, signal }), NOT_MODIFIED);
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
export const signalFirst = async (docker: Docker, it: Named, signal: string): Promise<boolean> =>
  (await ignoringDockerFailure(ask(docker, it, 'kill', { signal }))) ?? false;
