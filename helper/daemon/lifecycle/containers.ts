// Stopping containers cleanly, and putting them back as they were found.
import { setTimeout as sleep } from 'node:timers/promises';
import { RewindError } from '../../protocol';
import type { Operation } from '../context/operation';
import type { Examined } from '../discovery/examine';
import type { Docker } from '../docker/client';
import { inspectContainer, type Container } from '../docker/containers';
import { ignoresStopSignal, pause, restart, start, stop, unpause } from '../docker/control';
import { generic } from '../engines/generic';
import type { PriorState } from '../store/journal';
import { mapSettled } from '../util/map-settled';

const DATABASE_STOP_SECONDS = 60;
const DOCKERS_STOP_SECONDS = 10;
const HURRY_EVERY_MS = 700;

export const isUp = ({ container }: { container: Container }): boolean =>
  container.state !== 'stopped';

export const priorStateOf = ({ container }: Examined, stopping: boolean): PriorState => ({
  id: container.id,
  paused: container.state === 'paused',
  startedAt: container.startedAt,
  stopping,
});

/** Undefined where Docker rejects the step, as it does when the container has just exited. */
export async function ignoringDockerFailure<T>(
  work: Promise<T> | undefined,
): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof RewindError && error.code === 'dockerFailed') return undefined;
    throw error;
  }
}

export async function requireSafeStop(attached: Examined): Promise<void> {
  const objection = await ignoringDockerFailure(attached.engine.prepareStop?.(attached));
  if (objection === undefined) return;
  throw new RewindError(
    'wouldLoseData',
    `Stopping ${attached.container.name} would lose data, because ${objection}.`,
    'Give the container its password as the image documents, or stop it yourself first.',
  );
}

/** Gives the server time to write everything out. Docker kills it only after that. */
export async function shutDown(
  docker: Docker,
  attached: Examined,
  how: 'stop' | 'restart',
  operation?: Operation,
): Promise<void> {
  const { container, engine } = attached;
  const seconds = await graceSeconds(docker, attached);
  const started = performance.now();
  const hurry = async (): Promise<void> => {
    const now = await inspectContainer(docker, container.id);
    if (now?.startedAt === container.startedAt && now.state === 'running')
      await engine.hurryStop?.(attached);
  };
  const isRightSignal = container.stopSignal.endsWith(engine.stopSignal ?? 'TERM');
  const everyMs = isRightSignal ? HURRY_EVERY_MS * 5 : HURRY_EVERY_MS;
  const timer = engine.hurryStop && setInterval(() => void hurry().catch(() => undefined), everyMs);
  try {
    await (how === 'stop' ? stop : restart)(docker, container, seconds);
  } finally {
    if (timer) clearInterval(timer);
  }
  if (engine !== generic && performance.now() - started >= seconds * 1000) {
    operation?.warn(`${container.name} did not stop within ${seconds} seconds, and was killed.`);
  }
}

async function graceSeconds(docker: Docker, { container, engine }: Examined): Promise<number> {
  const own = container.stopSeconds ?? -1;
  if (engine !== generic) return Math.max(own, DATABASE_STOP_SECONDS);
  if (await ignoresStopSignal(docker, container)) return 0;
  return own >= 0 ? own : DOCKERS_STOP_SECONDS;
}

/** Undoes what Rewind did. A container that someone else has stopped since then stays stopped. */
export async function restorePriorStates(docker: Docker, priorStates: PriorState[]): Promise<void> {
  await mapSettled(priorStates, async ({ id, paused, startedAt, stopping }) => {
    const container = await inspectContainer(docker, id);
    if (container?.state === 'paused') {
      if (!paused) await ignoringDockerFailure(unpause(docker, container));
    } else if (
      container &&
      (stopping || (container.state === 'running' && container.startedAt === startedAt))
    ) {
      // One that can no longer start must not keep its transaction open for ever.
      if (container.state === 'stopped') await ignoringDockerFailure(start(docker, container));
      if (paused) await ignoringDockerFailure(pause(docker, container));
    }
  });
}

/**
 * Waits for a restart that a dead helper asked for. Two at once can make Docker remove a --rm
 * container.
 */
export async function awaitRestart(docker: Docker, { id, startedAt }: Container): Promise<boolean> {
  for (let tries = 0; tries < 60; tries++) {
    if ((await inspectContainer(docker, id))?.startedAt !== startedAt) return true;
    await sleep(50);
  }
  return false;
}
