// What a watchdog runs when its helper has died. It serves nobody, and exits when it is done.
import { CONTAINED, type ContainedSettings } from '../../protocol/launch';
import { Context } from '../context/context';
import { removeAbandonedForks } from '../jobs/abandoned-forks';
import { confineTo } from '../jobs/required-mounts';
import { recover } from '../operations/recover';
import { log } from './log';

export async function recoverOnce(dockerSocket: string): Promise<void> {
  process.umask(0o077);
  await cleanUp(new Context(dockerSocket, log));
}

export async function recoverOnceContained(settings: ContainedSettings): Promise<void> {
  process.umask(0o077);
  confineTo(settings);
  await cleanUp(new Context(CONTAINED.dockerSocket, log, { isContained: true }));
}

async function cleanUp(context: Context): Promise<void> {
  await recover(context).finally(() => removeAbandonedForks(context));
}
