// Stopping a container so that every server in it shuts down cleanly.
//
// Docker signals only a container's first process, and kills the rest when that exits. Where that
// is a shell, an init or a supervisor, the server might be killed or started again. So those
// *wrappers* are suspended, the server is signalled itself, and Docker is asked once it has exited.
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
import { stopByHand, StopRefused } from './safe-stop';

/** A server may have gigabytes to write as it exits. */
const SERVER_STOP_SECONDS = 600;
const DOCKERS_STOP_SECONDS = 10;
/** A server that is still starting may miss a signal. */
const REPEAT_EVERY_MS = 700;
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
    : { seconds: await prepareRest(docker, container, inside) };

  const since = Date.now();
  const done = new AbortController();
  const request = (how === 'stop' ? stop : restart)(docker, container, options).finally(() =>
    done.abort(),
  );
  const assist = async (): Promise<void> => {
    if (options.seconds === 0) return;
    if (inside?.first?.isSuspended) {
      // Resumed any sooner, it might exit, and Docker would delete a --rm container.
      await awaitDockersSignal(docker, container, since, done.signal);
      // The others are told too, or a supervisor among them would start the server again.
      for (const process of inside.processes) {
        if (process.isSuspended && process !== inside.first)
          await inside.signal(process, 'SIGTERM');
      }
      await resume(inside);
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

const signalOf = ({ engine }: Served): 'SIGINT' | 'SIGTERM' => engine.stopSignal ?? 'SIGTERM';

const askToExit = (served: Served): Promise<boolean> =>
  served.server.inside.signal(served.server.process, signalOf(served));

/**
 * Ends every server but the container's first process, and leaves their wrappers suspended. Gives
 * what is left in the container, and the first process if that is a server.
 */
export async function stopWrappedServers(
  docker: Docker,
  attached: Examined,
): Promise<{ inside?: Inside; first?: Served }> {
  const { container } = attached;
  const began = performance.now();
  const signalledAt = new Map<number, number>();
  const missed = new Set<number>();
  for (;;) {
    const inside = await lookInside(docker, container);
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
      // One that cannot be signalled may only just have exited, so it gets a second try.
      if (await askToExit(served)) signalledAt.set(process.pid, now);
      else if (missed.has(process.pid)) throw await refuse('its server cannot be signalled');
      else missed.add(process.pid);
    }
    await sleep(Math.min(5 + (now - began) / 20, 200));
  }
}

/** Outermost first, so that none sees its child stop. */
const wrappersOf = (inside: Inside, server: Process): Process[] => [
  ...new Set([...(inside.first ? [inside.first] : []), ...ancestorsOf(inside, server).reverse()]),
];

async function resume(inside: Inside): Promise<void> {
  for (const process of inside.processes.toReversed()) {
    if (process.isSuspended) await inside.signal(process, 'SIGCONT');
  }
}

export async function resumeWrappers(docker: Docker, container: Container): Promise<void> {
  const inside = await lookInside(docker, container);
  if (typeof inside !== 'string') await resume(inside);
}

/** Whether a stop was begun here, and never handed to Docker. */
export async function isHalfStopped(docker: Docker, container: Container): Promise<boolean> {
  const inside = await lookInside(docker, container);
  return typeof inside !== 'string' && inside.first?.isSuspended === true;
}

/** Readies what is left once the servers have gone, and gives the time that Docker should allow it. */
async function prepareRest(docker: Docker, container: Container, inside?: Inside): Promise<number> {
  if (inside?.first?.isSuspended && inside.processes.every(holdsNothing)) return 0;
  const own = container.stopSeconds ?? -1;
  const seconds = own >= 0 ? own : DOCKERS_STOP_SECONDS;
  if (!(await ignoresStopSignal(docker, container))) return seconds;
  if (inside) await stopShellsPrograms(docker, container, inside, seconds);
  return 0;
}

/** A shell that ignores the stop signal passes it on to nothing, so its programs get one here. */
async function stopShellsPrograms(
  docker: Docker,
  container: Container,
  inside: Inside,
  seconds: number,
): Promise<void> {
  const programs = inside.processes.filter(
    (process) =>
      !holdsNothing(process) &&
      isStartedByContainer(inside, process) &&
      process !== inside.first &&
      ancestorsOf(inside, process).every(holdsNothing),
  );
  for (const program of programs) {
    for (const wrapper of wrappersOf(inside, program)) await inside.signal(wrapper, 'SIGSTOP');
    await inside.signal(program, 'SIGTERM');
  }
  const deadline = performance.now() + seconds * 1000;
  while (programs.length > 0 && performance.now() < deadline) {
    await sleep(20);
    const now = await lookInside(docker, container);
    if (
      typeof now === 'string' ||
      !now.processes.some(({ pid }) => programs.some((each) => each.pid === pid))
    )
      return;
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
