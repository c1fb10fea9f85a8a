// The state that containers were found in, and putting them back to it.
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoringDockerFailure, type Docker } from '../docker/client';
import { inspectContainer, type Container } from '../docker/containers';
import { pause, start, unpause } from '../docker/control';
import type { PriorState } from '../store/journal';
import { mapSettled } from '../util/map-settled';
import { inNetworkOrder } from './network-order';

export const isUp = ({ container }: { container: Container }): boolean =>
  container.state !== 'stopped';

export const priorStateOf = ({ id, state, startedAt }: Container): PriorState => ({
  id,
  paused: state === 'paused',
  startedAt,
  stopping: false,
});

/** Undoes what Rewind did. A container that someone else has stopped since then stays stopped. */
export async function restorePriorStates(docker: Docker, priorStates: PriorState[]): Promise<void> {
  const found = await mapSettled(priorStates, async (prior) => {
    const container = await inspectContainer(docker, prior.id);
    return container ? [{ ...prior, container }] : [];
  });
  for (const group of inNetworkOrder(found.flat())) {
    await mapSettled(group, async ({ container, paused, startedAt, stopping }) => {
      if (container.state === 'paused') {
        if (!paused) await ignoringDockerFailure(unpause(docker, container));
      } else if (stopping || (container.state === 'running' && container.startedAt === startedAt)) {
        // A container that can no longer start must not keep its transaction open for ever.
        if (container.state === 'stopped') await ignoringDockerFailure(start(docker, container));
        if (paused) await ignoringDockerFailure(pause(docker, container));
      }
    });
  }
}

/** Gives Docker three seconds to finish what someone else has asked of it. False if that runs out. */
export async function awaitContainer(
  docker: Docker,
  { id }: Container,
  isDone: (now?: Container) => boolean,
): Promise<boolean> {
  for (let tries = 0; tries < 60; tries++) {
    if (isDone(await inspectContainer(docker, id))) return true;
    await sleep(50);
  }
  return false;
}
