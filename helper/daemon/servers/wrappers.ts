// Shutting down the servers that are not their container's first process.
//
// Docker signals only that process, and kills the rest when it exits. Where it is a shell, an init
// or a supervisor, the server might be killed or started again. So those *wrappers* are suspended,
// and the server is signalled itself.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ExaminedContainer } from '../discovery/examine';
import { serversIn, type RunningServer } from '../discovery/observe';
import type { Docker } from '../docker/client';
import type { Container } from '../docker/containers';
import { resumeAll } from '../processes/freeze';
import type { ContainerProcesses, Process } from '../processes/inside';
import { inspectProcesses } from '../processes/look';
import { ancestorsOf } from '../processes/roles';
import { stopByHand, StopRefused } from './safe-stop';

/** A server may have gigabytes to write as it exits. */
export const SERVER_STOP_SECONDS = 600;
/** A server that is still starting may miss a signal. */
export const REPEAT_EVERY_MS = 700;

export const signalOf = ({ engine }: RunningServer): 'SIGINT' | 'SIGTERM' =>
  engine.durability.stopSignal ?? 'SIGTERM';

export const askToExit = (served: RunningServer): Promise<boolean> =>
  served.server.inside.signal(served.server.process, signalOf(served));

/**
 * Ends every server but the container's first process, and leaves their wrappers suspended. Gives
 * what is left in the container, and the first process if that is a server.
 */
export async function stopWrappedServers(
  docker: Docker,
  attached: ExaminedContainer,
): Promise<{ inside?: ContainerProcesses; first?: RunningServer }> {
  const { container } = attached;
  const began = performance.now();
  const signalledAt = new Map<number, number>();
  const missed = new Set<number>();
  for (;;) {
    const inside = await inspectProcesses(docker, container);
    if (typeof inside === 'string') return {};
    const servers = await serversIn(attached, inside);
    const first = servers.find(({ server }) => server.process === inside.first);
    const wrapped = servers.filter((served) => served !== first);
    if (wrapped.length === 0) return { inside, first };

    const refuse = async (reason: string): Promise<StopRefused> => {
      await resumeWrappers(docker, container);
      return new StopRefused(container.name, { reason, hint: stopByHand(container) });
    };
    const now = performance.now();
    if (now - began > SERVER_STOP_SECONDS * 1000)
      throw await refuse('its server does not shut down');
    for (const served of wrapped) {
      const { process } = served.server;
      const last = signalledAt.get(process.pid);
      if (last !== undefined && now - last < REPEAT_EVERY_MS) continue;
      for (const wrapper of wrappersOf(inside, process)) {
        if (!wrapper.isSuspended && wrapper !== first?.server.process)
          await inside.signal(wrapper, 'SIGSTOP');
      }
      // A server that cannot be signalled may only just have exited, so it gets a second try.
      if (await askToExit(served)) signalledAt.set(process.pid, now);
      else if (missed.has(process.pid)) throw await refuse('its server cannot be signalled');
      else missed.add(process.pid);
    }
    await sleep(Math.min(5 + (now - began) / 20, 200));
  }
}

/** Outermost first, so that none sees its child stop. */
export const wrappersOf = (inside: ContainerProcesses, server: Process): Process[] => [
  ...new Set([...(inside.first ? [inside.first] : []), ...ancestorsOf(inside, server).reverse()]),
];

export const resumeSuspended = (inside: ContainerProcesses): Promise<void> =>
  resumeAll(
    inside,
    inside.processes.filter(({ isSuspended }) => isSuspended),
  );

export async function resumeWrappers(docker: Docker, container: Container): Promise<void> {
  const inside = await inspectProcesses(docker, container);
  if (typeof inside !== 'string') await resumeSuspended(inside);
}

/** Whether a stop was begun here, and never handed to Docker. */
export async function isHalfStopped(docker: Docker, container: Container): Promise<boolean> {
  const inside = await inspectProcesses(docker, container);
  return typeof inside !== 'string' && inside.first?.isSuspended === true;
}
