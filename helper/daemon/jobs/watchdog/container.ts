// Every process of a container ends with its first, so a helper in one has its watchdog in another.
import { once } from 'node:events';
import { hostname } from 'node:os';
import type { ContainerCreateOptions } from 'dockerode';
import { INTERNAL_LABEL } from '../../../protocol';
import type { ContainedSettings } from '../../../protocol/launch';
import type { Watch } from '../../context/watchdog';
import { ignoringDockerFailure, type Docker } from '../../docker/client';
import { requireStarted, watchdogScript } from './script';

const LABEL_VALUE = 'watchdog';
/** A watchdog's container that has not started after this long was left by a helper that died. */
const ABANDONED_AFTER_MS = 60_000;

/** The watchdog has the image, the mounts and the rights of the helper's own container, and no more. */
export async function startWatchdogContainer(
  docker: Docker,
  settings: ContainedSettings,
): Promise<Watch> {
  const { packHelper } = await import('../../../protocol/pack-helper');
  const [own, archive] = await Promise.all([
    docker.request('find the helper’s container', (abortSignal) =>
      docker.api.getContainer(hostname()).inspect({ abortSignal }),
    ),
    packHelper(process.arch),
    removeAbandoned(docker),
  ]);
  const command = [process.execPath, __filename, 'recover-contained', JSON.stringify(settings)];
  const { args, env } = watchdogScript([...command, own.Id]);
  const options: ContainerCreateOptions = {
    Image: own.Image,
    Entrypoint: ['/bin/sh'],
    Cmd: args,
    User: own.Config.User,
    WorkingDir: '/',
    Env: [...own.Config.Env, ...Object.entries(env).map((pair) => pair.join('='))],
    Labels: { [INTERNAL_LABEL]: LABEL_VALUE },
    Healthcheck: { Test: ['NONE'] },
    // Docker closes its input when the connection that is attached to it ends.
    OpenStdin: true,
    StdinOnce: true,
    StopSignal: 'SIGKILL',
    HostConfig: own.HostConfig,
  };
  const name = `db-rewind-watchdog-${own.Id.slice(0, 12)}`;
  // Given plain options, dockerode would repeat all of them in the URL.
  const creation = { _query: { name }, _body: options } as typeof options;
  const container = await docker.request('create a container', () =>
    docker.api.createContainer(creation),
  );
  const dismiss = (): Promise<void> => remove(docker, container.id);
  try {
    await docker.request('copy the helper', () => container.putArchive(archive, { path: '/' }));
    const attaching = { hijack: true, stream: true, stdin: true, stdout: true, stderr: true };
    const stream = await docker.request('attach to a container', () => container.attach(attaching));
    const ended = once(stream, 'close').catch(() => undefined);
    await docker.request('start a container', (abortSignal) => container.start({ abortSignal }));
    await requireStarted(stream, ended);
    return { ended, dismiss };
  } catch (error) {
    await dismiss();
    throw error;
  }
}

async function removeAbandoned(docker: Docker): Promise<void> {
  const filters = { label: [`${INTERNAL_LABEL}=${LABEL_VALUE}`], status: ['created'] };
  const found = await docker.request('list the containers', (abortSignal) =>
    docker.api.listContainers({ all: true, filters, abortSignal }),
  );
  for (const { Id, Created } of found) {
    if (Date.now() - Created * 1000 > ABANDONED_AFTER_MS) await remove(docker, Id);
  }
}

async function remove(docker: Docker, id: string): Promise<void> {
  await ignoringDockerFailure(
    docker.request('remove a container', () =>
      docker.api.getContainer(id).remove({ force: true, v: true }),
    ),
  );
}
