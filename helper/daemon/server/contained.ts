// The helper as a container's first process. Clients arrive through "docker exec", so whoever can
// reach its socket already controls Docker.
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { tryLockFile } from '../../../native';
import { hasCode, VERSION } from '../../protocol';
import {
  CONTAINED,
  HELPER_CONTAINER,
  type ContainedSettings,
  type Greeting,
} from '../../protocol/launch';
import { log } from '../context/log';
import { RequiredMounts } from '../jobs/required-mounts';
import { startWatchdogContainer } from '../jobs/watchdog/container';
import { HelperContext } from '../operations/context';
import { Helper } from './helper';

export async function serveContained(settings: ContainedSettings): Promise<void> {
  const context = new HelperContext(CONTAINED.dockerSocket, {
    isContained: true,
    startWatchdog: (docker) => startWatchdogContainer(docker, settings),
  });
  const requiredMounts = new RequiredMounts(context, settings);
  await context.docker.info();
  // Finding this very container proves that the mounted socket is that of the Docker which runs it.
  const { Pid: pid } = (await context.docker.inspectSelf()).State;
  // Loads the addon, so that an image without glibc fails here and not in an operation.
  tryLockFile(`${CONTAINED.home}/lock`, ['helper']);
  await context.dataRoot();

  let serving = true;
  const helper = new Helper(context, {
    uid: 0,
    idleMs: settings.idleMs,
    container: { name: HELPER_CONTAINER, pid },
    leave: () => (serving = false),
    // An editor stays connected, so it never gets the greeting that asks for new folders. Exiting
    // makes it connect again.
    onFinished(verb) {
      if (verb === 'overview') void look().then((folders) => folders && helper.stop());
    },
  });

  async function look(): Promise<string[] | undefined> {
    // Making way for a successor would end them, in the middle of someone's tests.
    if (context.forks.size > 0) return undefined;
    try {
      return await requiredMounts.foldersForSuccessor();
    } catch (error) {
      log('Could not look for bind-mounted data', error);
      // A daemon that restarts and keeps its containers has a new socket, which is not mounted.
      if (hasCode(error, 'dockerUnavailable')) helper.stop();
      return undefined;
    }
  }

  async function greet(client: Socket): Promise<void> {
    client.on('error', () => client.destroy());
    const folders = serving ? await look() : undefined;
    client.write(`${JSON.stringify({ serving, folders } satisfies Greeting)}\n`);
    if (serving && !client.destroyed) helper.accept(client);
    else client.end();
  }

  await once(createServer((client) => void greet(client)).listen(CONTAINED.socket), 'listening');
  log(`Rewind ${VERSION} serves ${settings.dataRoot}`);
}
