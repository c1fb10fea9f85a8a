// Every process of a container ends with its first, so a helper in one has its watchdog in another.
import { once } from 'node:events';
import type { ContainerCreateOptions } from 'dockerode';
import type { ContainedSettings } from '../../../protocol/launch';
import type { Watch } from '../../context/watchdog';
import type { Docker } from '../../docker/client';
import { createInternal, listRaw, removeInternal } from '../../docker/containers';
import { start } from '../../docker/control';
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
    docker.inspectSelf(),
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
    // Docker closes its input when the connection that is attached to it ends.
    OpenStdin: true,
    StdinOnce: true,
    StopSignal: 'SIGKILL',
    HostConfig: own.HostConfig,
  };
  const name = `db-rewind-watchdog-${own.Id.slice(0, 12)}`;
  const container = await createInternal(docker, LABEL_VALUE, name, options);
  const dismiss = (): Promise<void> => removeInternal(docker, container.id);
  try {
    await docker.request('copy the helper', () => container.putArchive(archive, { path: '/' }));
    const attaching = { hijack: true, stream: true, stdin: true, stdout: true, stderr: true };
    const stream = await docker.request('attach to a container', () => container.attach(attaching));
    const ended = once(stream, 'close').catch(() => undefined);
    await start(docker, { id: container.id, name });
    await requireStarted(stream, ended);
    return { ended, dismiss };
  } catch (error) {
    await dismiss();
    throw error;
  }
}

async function removeAbandoned(docker: Docker): Promise<void> {
  for (const { Id, State, Created } of await listRaw(docker, LABEL_VALUE)) {
    const isOld = Date.now() - Created * 1000 > ABANDONED_AFTER_MS;
    if (State === 'created' && isOld) await removeInternal(docker, Id);
  }
}
