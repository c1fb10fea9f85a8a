import { constants } from 'node:os';
import { statusOf, type Docker } from './client';
import type { Container } from './containers';

type Named = Pick<Container, 'id' | 'name'>;

/** For mounting, networking and the runtime, on a machine that is busy. */
const LIFECYCLE_LIMIT_MS = 60_000;
const NOT_MODIFIED = 304;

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

/** False when it was running already. */
export function start(docker: Docker, { id, name }: Named): Promise<boolean> {
  const send = (abortSignal: AbortSignal): Promise<unknown> =>
    docker.api.getContainer(id).start({ abortSignal });
  return changed(docker.request(`start ${name}`, send, LIFECYCLE_LIMIT_MS));
}

/** Never for a --rm container: Docker would delete it, with its anonymous volumes. */
export async function stop(docker: Docker, container: Container, seconds: number): Promise<void> {
  if (container.autoRemove) throw new Error(`Stopping ${container.name} would remove it`);
  const send = (abortSignal: AbortSignal): Promise<unknown> =>
    docker.api.getContainer(container.id).stop({ t: seconds, abortSignal });
  await changed(
    docker.request(`stop ${container.name}`, send, seconds * 1000 + LIFECYCLE_LIMIT_MS),
  );
}

export async function restart(docker: Docker, { id, name }: Named, seconds: number): Promise<void> {
  const send = (abortSignal: AbortSignal): Promise<unknown> =>
    docker.api.getContainer(id).restart({ t: seconds, abortSignal });
  await docker.request(`restart ${name}`, send, seconds * 1000 + LIFECYCLE_LIMIT_MS);
}

async function changed(request: Promise<unknown>): Promise<boolean> {
  try {
    await request;
    return true;
  } catch (error) {
    if (statusOf(error) === NOT_MODIFIED) return false;
    throw error;
  }
}

/** A container's first process never sees a signal for which it has no handler. */
export async function ignoresStopSignal(docker: Docker, container: Container): Promise<boolean> {
  if (container.hasInit) return false;
  const signals: Partial<Record<string, number>> = constants.signals;
  const signal = signals[container.stopSignal.replace(/^(SIG)?/, 'SIG')];
  const table = (await docker
    .request('list processes', () =>
      docker.api.getContainer(container.id).top({ ps_args: '-o pid,comm,caught' }),
    )
    .catch(() => undefined)) as { Processes?: string[][] | null } | undefined;
  const [, program = '', caught = ''] =
    table?.Processes?.find(([pid]) => Number(pid) === container.pid) ?? [];
  // Init programs wait for signals without handling them.
  if (!signal || !/^[0-9a-f]+$/.test(caught) || /tini|init/.test(program)) return false;
  return (BigInt(`0x${caught}`) & (1n << BigInt(signal - 1))) === 0n;
}
