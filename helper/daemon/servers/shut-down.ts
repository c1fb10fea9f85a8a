// Stopping a container so that every server in it shuts down cleanly.
// Docker is asked only after the servers that run under a wrapper have exited.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Operation } from '../context/operation';
import type { ExaminedContainer } from '../discovery/examine';
import { serversIn, type RunningServer } from '../discovery/observe';
import type { Docker } from '../docker/client';
import { inspectContainer, type Container } from '../docker/containers';
import { ignoresStopSignal, stopOrRestart, type StopOptions } from '../docker/control';
import { wasSignalledSince } from '../docker/events';
import type { Undo } from '../engines/engine';
import type { ContainerProcesses } from '../processes/inside';
import { inspectProcesses } from '../processes/look';
import { ancestorsOf, isSafeToKill, isStartedByContainer } from '../processes/roles';
import { requireSafeStop } from './safe-stop';
import { endSupervisors } from './supervisors';
import {
  askToExit,
  REPEAT_EVERY_MS,
  resumeSuspended,
  SERVER_STOP_SECONDS,
  signalOf,
  stopWrappedServers,
  wrappersOf,
} from './wrappers';

const DOCKERS_STOP_SECONDS = 10;
const SIGNAL_SEEN_LIMIT_MS = 1000;

/** What Docker is asked to stop, and how. */
interface StopPlan extends StopOptions {
  inside?: ContainerProcesses;
}

/** Throws `StopRefused`, and leaves the servers as they were, if the stop could lose data. */
export async function stopSafely(
  docker: Docker,
  database: ExaminedContainer,
  how: 'stop' | 'restart',
  operation?: Operation,
): Promise<void> {
  const undos: Undo[] = [];
  try {
    await requireSafeStop(docker, database, undos);
    await shutDown(docker, database, how, operation);
  } catch (error) {
    await Promise.allSettled(undos.map((undo) => undo()));
    throw error;
  }
}

/** The caller has made sure that this is safe, with `requireSafeStop`. */
export async function shutDown(
  docker: Docker,
  attached: ExaminedContainer,
  how: 'stop' | 'restart',
  operation?: Operation,
): Promise<void> {
  const { container } = attached;
  operation?.touch(container, 'restarted');
  const { first, inside: withoutServers } = await stopWrappedServers(docker, attached);
  const { inside, ...options }: StopPlan = first
    ? {
        inside: withoutServers,
        seconds: Math.max(container.stopSeconds ?? 0, SERVER_STOP_SECONDS),
        signal: signalOf(first),
      }
    : await endOtherPrograms(docker, attached, withoutServers);

  const since = Date.now();
  const done = new AbortController();
  const request = stopOrRestart(docker, container, how, options).finally(() => done.abort());
  const assist = async (): Promise<void> => {
    if (options.seconds === 0) return;
    if (inside?.first?.isSuspended) {
      // If it were resumed any sooner, it might exit, and Docker would delete a --rm container.
      await awaitDockersSignal(docker, container, since, done.signal);
      // The other shells are told too, or one that loops would start the server again.
      for (const process of inside.processes) {
        if (process.isSuspended && process !== inside.first)
          await inside.signal(process, 'SIGTERM');
      }
      await resumeSuspended(inside);
    }
    await keepSignalling(docker, attached, first, done.signal);
  };
  void assist().catch(() => undefined);
  await request;
  if (first && Date.now() - since >= options.seconds * 1000)
    operation?.warn(
      `${container.name} did not stop within ${options.seconds} seconds, and was killed.`,
    );
}

/** Ends the supervisors and programs that are left once the servers have gone. */
async function endOtherPrograms(
  docker: Docker,
  attached: ExaminedContainer,
  found?: ContainerProcesses,
): Promise<StopPlan> {
  const { container } = attached;
  if (found?.first?.isSuspended && found.processes.every(isSafeToKill)) return { seconds: 0 };
  const own = container.stopSeconds ?? -1;
  const seconds = own >= 0 ? own : DOCKERS_STOP_SECONDS;
  const { inside, hasSurvivors } = found
    ? await endSupervisors(docker, attached, found, seconds)
    : {};
  // An init would pass SIGCONT on to a surviving supervisor, so it must stay suspended too.
  if (!hasSurvivors && !(await ignoresStopSignal(docker, container))) return { inside, seconds };
  if (inside) await stopShellsPrograms(docker, container, inside, seconds);
  return { seconds: 0 };
}

/** Where the first process will not pass the stop signal on, the programs below it get one here. */
async function stopShellsPrograms(
  docker: Docker,
  container: Container,
  inside: ContainerProcesses,
  seconds: number,
): Promise<void> {
  const programs = inside.processes.filter(
    (process) =>
      !isSafeToKill(process) &&
      !process.isSuspended &&
      isStartedByContainer(inside, process) &&
      process !== inside.first &&
      ancestorsOf(inside, process).every(isSafeToKill),
  );
  for (const program of programs) {
    for (const wrapper of wrappersOf(inside, program)) await inside.signal(wrapper, 'SIGSTOP');
    await inside.signal(program, 'SIGTERM');
  }
  const deadline = performance.now() + seconds * 1000;
  while (programs.length > 0 && performance.now() < deadline) {
    await sleep(20);
    const now = await inspectProcesses(docker, container);
    if (
      typeof now === 'string' ||
      !now.processes.some(({ pid }) => programs.some((each) => each.pid === pid))
    )
      return;
  }
}

/** Podman reports no signal, so for a container that can be left stopped the wait has a limit. */
async function awaitDockersSignal(
  docker: Docker,
  container: Container,
  since: number,
  signal: AbortSignal,
): Promise<void> {
  while (container.autoRemove || Date.now() - since < SIGNAL_SEEN_LIMIT_MS) {
    await sleep(20, undefined, { signal });
    if (await wasSignalledSince(docker, container, since)) return;
  }
}

/** For a server that missed Docker's signal, got another one, or was started since. */
async function keepSignalling(
  docker: Docker,
  attached: ExaminedContainer,
  prepared: RunningServer | undefined,
  signal: AbortSignal,
): Promise<void> {
  const { container } = attached;
  for (;;) {
    await sleep(REPEAT_EVERY_MS, undefined, { signal });
    const inside = await inspectProcesses(docker, container);
    const servers = typeof inside === 'string' ? [] : await serversIn(attached, inside);
    // Inspected after the look, to be sure that these servers are not those of the next start.
    const now = await inspectContainer(docker, container.id);
    if (now?.startedAt !== container.startedAt || now.state !== 'running') return;
    for (const served of servers) {
      if (served.server.process.pid !== prepared?.server.process.pid)
        await served.engine.durability.prepareStop?.(served, []);
      await askToExit(served);
    }
  }
}
