// Stopping a container so that every server in it shuts down cleanly.
// Docker is asked once those that run under a wrapper have exited.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Operation } from '../context/operation';
import type { Examined } from '../discovery/examine';
import { serversIn, type Served } from '../discovery/observe';
import type { Docker } from '../docker/client';
import { inspectContainer, type Container } from '../docker/containers';
import { ignoresStopSignal, restart, stop, type StopOptions } from '../docker/control';
import { eventsSince } from '../docker/events';
import type { Inside, Process } from '../processes/inside';
import { lookInside } from '../processes/look';
import { ancestorsOf, holdsNothing, isStartedByContainer } from '../processes/roles';
import {
  askToExit,
  endWrappers,
  REPEAT_EVERY_MS,
  SERVER_STOP_SECONDS,
  signalOf,
  stopWrappedServers,
  wrappersOf,
} from './wrappers';

const DOCKERS_STOP_SECONDS = 10;
/** Of the time that Docker allows, since the first process needs some too. */
const INNER_WRAPPERS_SHARE = 0.8;
const SIGNAL_SEEN_LIMIT_MS = 1000;

/** The caller has made sure that this is safe, with `requireSafeStop`. */
export async function shutDown(
  docker: Docker,
  attached: Examined,
  how: 'stop' | 'restart',
  operation?: Operation,
): Promise<void> {
  const { container } = attached;
  operation?.touch(container, 'restarted');
  const { inside, first } = await stopWrappedServers(docker, attached);
  const options: StopOptions = first
    ? {
        seconds: Math.max(container.stopSeconds ?? 0, SERVER_STOP_SECONDS),
        signal: signalOf(first),
      }
    : { seconds: await prepareRest(docker, attached, inside) };

  const since = Date.now();
  const deadline = performance.now() + options.seconds * 1000 * INNER_WRAPPERS_SHARE;
  const done = new AbortController();
  const request = (how === 'stop' ? stop : restart)(docker, container, options).finally(() =>
    done.abort(),
  );
  const assist = async (): Promise<void> => {
    if (options.seconds === 0) return;
    if (inside?.first?.isSuspended) {
      // Resumed any sooner, it might exit, and Docker would delete a --rm container.
      await awaitDockersSignal(docker, container, since, done.signal);
      const inner = inside.processes.filter((each) => each.isSuspended && each !== inside.first);
      await endWrappers(docker, attached, inside, inner, deadline, done.signal);
      await inside.signal(inside.first, 'SIGCONT');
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

/** Readies what is left once the servers have gone, and gives the time that Docker should allow it. */
async function prepareRest(docker: Docker, attached: Examined, inside?: Inside): Promise<number> {
  const { container } = attached;
  if (inside?.first?.isSuspended && inside.processes.every(holdsNothing)) return 0;
  const own = container.stopSeconds ?? -1;
  const seconds = own >= 0 ? own : DOCKERS_STOP_SECONDS;
  if (!(await ignoresStopSignal(docker, container))) return seconds;
  if (inside) await stopShellsPrograms(docker, attached, inside, seconds);
  return 0;
}

/** A shell that ignores the stop signal passes it on to nothing, so its programs get one here. */
async function stopShellsPrograms(
  docker: Docker,
  attached: Examined,
  inside: Inside,
  seconds: number,
): Promise<void> {
  const { container } = attached;
  const deadline = performance.now() + seconds * 1000;
  const programs = inside.processes.filter(
    (process) =>
      !holdsNothing(process) &&
      isStartedByContainer(inside, process) &&
      process !== inside.first &&
      ancestorsOf(inside, process).every(holdsNothing),
  );
  for (const program of programs.filter(({ isSuspended }) => !isSuspended)) {
    for (const wrapper of wrappersOf(inside, program)) await inside.signal(wrapper, 'SIGSTOP');
    await inside.signal(program, 'SIGTERM');
  }
  // One that is suspended is a supervisor. The shells above it stay as they are.
  const supervising = inside.processes.filter(
    (process) =>
      process.isSuspended &&
      [process, ...ancestorsOf(inside, process)].some((each) => programs.includes(each)),
  );
  await endWrappers(docker, attached, inside, supervising, deadline);
  while (programs.length > 0 && performance.now() < deadline) {
    const now = await lookInside(docker, container);
    const isExiting = ({ pid, isSuspended }: Process): boolean =>
      !isSuspended && programs.some((each) => each.pid === pid);
    if (typeof now === 'string' || !now.processes.some(isExiting)) return;
    await sleep(20);
  }
}

/** Podman reports none. */
async function awaitDockersSignal(
  docker: Docker,
  { id, autoRemove }: Container,
  since: number,
  signal: AbortSignal,
): Promise<void> {
  while (autoRemove || Date.now() - since < SIGNAL_SEEN_LIMIT_MS) {
    await sleep(20, undefined, { signal });
    const events = await eventsSince(docker, id, since).catch(() => []);
    if (events.some(({ action }) => action === 'kill')) return;
  }
}

/** For a server that missed Docker's signal, got another one, or was started since. */
async function keepSignalling(
  docker: Docker,
  attached: Examined,
  prepared: Served | undefined,
  signal: AbortSignal,
): Promise<void> {
  const { container } = attached;
  for (;;) {
    await sleep(REPEAT_EVERY_MS, undefined, { signal });
    const inside = await lookInside(docker, container);
    const servers = typeof inside === 'string' ? [] : await serversIn(attached, inside);
    // Asked after looking, so that those cannot be the servers of the next start.
    const now = await inspectContainer(docker, container.id);
    if (now?.startedAt !== container.startedAt || now.state !== 'running') return;
    for (const served of servers) {
      if (served.server.process.pid !== prepared?.server.process.pid)
        await served.engine.prepareStop?.(served);
      await askToExit(served);
    }
  }
}
