import { INTERNAL_LABEL } from '../../protocol';
import { statusOf, type Docker } from './client';
import { isNamed, type Container } from './containers';

export interface Throwaway {
  /** Lends its image, its environment, and its other mounts, read-only. */
  like: Container;
  /** Host paths by destination: all that it can write. */
  data: Map<string, string>;
  command: string[];
  user: string;
}

const LIMIT_MS = 10 * 60_000;
const LABEL_VALUE = 'throwaway';
const NAME_PREFIX = 'rewind-settle-';

export class NeverStarted extends Error {}

function neverStarted(error: unknown): never {
  throw statusOf(error) === undefined ? error : new NeverStarted(String(error));
}

/** Runs a program with no network and no capabilities. Its container is gone when this returns. */
export async function runThrowaway(
  docker: Docker,
  id: string,
  { like, data, command, user }: Throwaway,
  signal: AbortSignal,
): Promise<number> {
  const others = like.mounts.filter(
    (mount) => mount.type === 'bind' && !data.has(mount.destination),
  );
  const container = await docker
    .request('create a container', () =>
      docker.api.createContainer({
        name: `${NAME_PREFIX}${id}`,
        Image: like.imageId,
        Entrypoint: command,
        Cmd: [],
        User: user,
        Env: Object.entries(like.env).map(([name, value = '']) => `${name}=${value}`),
        Labels: { [INTERNAL_LABEL]: LABEL_VALUE },
        Healthcheck: { Test: ['NONE'] },
        HostConfig: {
          NetworkMode: 'none',
          CapDrop: ['ALL'],
          SecurityOpt: ['no-new-privileges', 'label=disable'],
          LogConfig: { Type: 'none', Config: {} },
          Mounts: [
            ...[...data].map(([Target, Source]) => ({ Type: 'bind' as const, Source, Target })),
            ...others.map(({ source: Source, destination: Target }) => ({
              Type: 'bind' as const,
              Source,
              Target,
              ReadOnly: true,
            })),
          ],
        },
      }),
    )
    .catch(neverStarted);
  try {
    await docker
      .request('start a container', (abortSignal) => container.start({ abortSignal }))
      .catch(neverStarted);
    const wait = (): Promise<{ StatusCode: number }> =>
      container.wait({ abortSignal: signal }) as Promise<{ StatusCode: number }>;
    return (await docker.request('finish a container', wait, LIMIT_MS)).StatusCode;
  } finally {
    await removeThrowaway(docker, container.id);
  }
}

/** Those that exist now, each with the id that it was run under. */
export async function listThrowaways(docker: Docker): Promise<{ container: string; id: string }[]> {
  const filters = { label: [`${INTERNAL_LABEL}=${LABEL_VALUE}`] };
  const all = await docker.request('list the containers', (abortSignal) =>
    docker.api.listContainers({ all: true, filters, abortSignal }),
  );
  return all
    .filter(isNamed)
    .map(({ Id, Names }) => ({ container: Id, id: Names[0]?.split(NAME_PREFIX)[1] ?? '' }));
}

export async function removeThrowaway(docker: Docker, container: string): Promise<void> {
  await docker.request('remove a container', () =>
    docker.api.getContainer(container).remove({ force: true, v: true }),
  );
}
