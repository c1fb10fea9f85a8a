// What a watchdog runs when its helper has died. It serves nobody, and exits when it is done.
import { CONTAINED, type ContainedSettings } from '../../protocol/launch';
import { Context } from '../context/context';
import { removeAbandonedForks } from '../jobs/abandoned-forks';
import { confineTo } from '../jobs/required-mounts';
import { awaitHelperContainer, awaitHelperProcess } from '../jobs/watchdog/helper-exit';
import { recover } from '../operations/recover';
import { log } from './log';

export async function recoverOnce(dockerSocket: string, helperPid: number): Promise<void> {
  await awaitHelperProcess(helperPid);
  await cleanUp(new Context(dockerSocket, log));
}

export async function recoverOnceContained(
  settings: ContainedSettings,
  helperId: string,
): Promise<void> {
  confineTo(settings);
  const context = new Context(CONTAINED.dockerSocket, log, { isContained: true });
  await awaitHelperContainer(context.docker, helperId);
  await cleanUp(context);
}

async function cleanUp(context: Context): Promise<void> {
  await recover(context).finally(() => removeAbandonedForks(context));
}
