// What a watchdog runs when its helper has died. It serves nobody, and exits when it is done.
import { setTimeout as sleep } from 'node:timers/promises';
import { CONTAINED, type ContainedSettings } from '../../../protocol/launch';
import { Context } from '../../context/context';
import { awaitEnd } from '../../docker/fork-containers';
import { awaitExitOf } from '../../processes/exit';
import { recoverAll } from '../../transactions/recovery';
import { removeAbandonedForks } from '../abandoned-forks';
import { confineTo } from '../required-mounts';

/**
 * A watchdog can see the end of its input while the dying helper still holds its locks, so it waits
 * for the exit. The wait has a limit, since a restart of Docker also ends the input.
 */
const EXIT_LIMIT_MS = 10_000;

export async function recoverAfterProcess(dockerSocket: string, pid: number): Promise<void> {
  await awaitExitOf(pid, EXIT_LIMIT_MS);
  await cleanUp(new Context(dockerSocket));
}

export async function recoverAfterContainer(
  settings: ContainedSettings,
  id: string,
): Promise<void> {
  confineTo(settings);
  const context = new Context(CONTAINED.dockerSocket, { isContained: true });
  await Promise.race([awaitEnd(context.docker, id), sleep(EXIT_LIMIT_MS)]);
  await cleanUp(context);
}

const cleanUp = (context: Context): Promise<void> =>
  recoverAll(context).finally(() => removeAbandonedForks(context));
