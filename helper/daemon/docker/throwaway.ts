import type { ContainerCreateOptions } from 'dockerode';
import { statusOf, type Docker } from './client';
import { createInternal, listRaw, removeInternal } from './containers';
import { start } from './control';
import { writeMembers, type Member } from './files';

const LIMIT_MS = 10 * 60_000;
const LABEL_VALUE = 'throwaway';
const NAME_PREFIX = 'rewind-settle-';

export class NeverStarted extends Error {}

function neverStarted(error: unknown): never {
  throw statusOf(error) === undefined ? error : new NeverStarted(String(error));
}

/** Runs a container with no network and no capabilities. It is gone when this returns. */
export async function runThrowaway(
  docker: Docker,
  id: string,
  options: ContainerCreateOptions,
  files: Member[],
  signal: AbortSignal,
): Promise<number> {
  const body: ContainerCreateOptions = {
    ...options,
    HostConfig: {
      ...options.HostConfig,
      NetworkMode: 'none',
      CapAdd: [],
      CapDrop: ['ALL'],
      SecurityOpt: [
        ...new Set([...(options.HostConfig?.SecurityOpt as string[]), 'no-new-privileges']),
      ],
      // Docker could not put the files into a read-only one.
      ReadonlyRootfs: false,
      LogConfig: { Type: 'none', Config: {} },
    },
  };
  const name = NAME_PREFIX + id;
  const container = await createInternal(docker, LABEL_VALUE, name, body).catch(neverStarted);
  try {
    await writeMembers(docker, container.id, files).catch(neverStarted);
    await start(docker, { id: container.id, name }).catch(neverStarted);
    const wait = (): Promise<{ StatusCode: number }> =>
      container.wait({ abortSignal: signal }) as Promise<{ StatusCode: number }>;
    return (await docker.request('finish a container', wait, LIMIT_MS)).StatusCode;
  } finally {
    await removeInternal(docker, container.id);
  }
}

/** Those that exist now, each with the id that it was run under. */
export async function listThrowaways(docker: Docker): Promise<{ container: string; id: string }[]> {
  const all = await listRaw(docker, LABEL_VALUE);
  return all.map(({ Id, Names }) => ({ container: Id, id: Names[0]?.split(NAME_PREFIX)[1] ?? '' }));
}
