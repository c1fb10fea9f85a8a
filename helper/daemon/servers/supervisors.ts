// Ending the supervisors below a container's first process, once their servers have exited.
//
// Each gets one signal, while its parent is still suspended. The parent would pass on a second,
// which many programs take for "quit at once". Docker has not been asked for anything yet, so a
// server that one of them starts again has all the time that it needs to shut down.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ExaminedContainer } from '../discovery/examine';
import { serversIn } from '../discovery/observe';
import type { Docker } from '../docker/client';
import type { ContainerProcesses, Process } from '../processes/inside';
import { inspectProcesses } from '../processes/look';
import { ancestorsOf, isSafeToKill, isStartedByContainer } from '../processes/roles';
import { stopWrappedServers } from './wrappers';

const POLL_MS = 20;
/** supervisord may start a server once more before it gets to the signal. */
const RESTARTS_ALLOWED = 1;
/** How long a script that a supervisor has just started may take to start its server. */
const SCRIPT_LIMIT_MS = 10_000;

const isSupervisor = (inside: ContainerProcesses, process: Process): boolean =>
  process.isSuspended && process !== inside.first && !isSafeToKill(process);

const isAmong = (processes: Process[], { pid }: Process): boolean =>
  processes.some((each) => each.pid === pid);

/** No server runs afterwards. With `hasSurvivors`, a supervisor has not exited, and is suspended. */
export async function endSupervisors(
  docker: Docker,
  attached: ExaminedContainer,
  inside: ContainerProcesses,
  seconds: number,
): Promise<{ inside?: ContainerProcesses; hasSurvivors?: boolean }> {
  const supervisors = innermostFirst(inside).filter((process) => isSupervisor(inside, process));
  // A first process that runs might exit with its child, and Docker would delete a --rm container.
  if (seconds === 0 || !inside.first?.isSuspended) return { inside };

  let now: ContainerProcesses | undefined = inside;
  for (const supervisor of supervisors) {
    await inside.signal(supervisor, 'SIGTERM');
    for (let restarts = 0; now; restarts++) {
      // The supervisor would wait for the suspended shells that it ran the servers through.
      for (const shell of suspendedBelow(now, supervisor)) {
        await now.signal(shell, 'SIGTERM');
        await now.signal(shell, 'SIGCONT');
      }
      await inside.signal(supervisor, 'SIGCONT');
      const outcome = await watch(docker, attached, supervisor, seconds);
      if (outcome !== 'exited') await inside.signal(supervisor, 'SIGSTOP');
      now = await stopNewServers(docker, attached, inside);
      if (outcome === 'exited') break;
      if (outcome === 'timedOut' || restarts === RESTARTS_ALLOWED)
        return { inside: now, hasSurvivors: true };
    }
  }
  return { inside: now };
}

function innermostFirst(inside: ContainerProcesses): Process[] {
  const depthOf = (process: Process): number => ancestorsOf(inside, process).length;
  return inside.processes.toSorted((a, b) => depthOf(b) - depthOf(a));
}

const suspendedBelow = (inside: ContainerProcesses, supervisor: Process): Process[] =>
  innermostFirst(inside).filter(
    (process) => process.isSuspended && isAmong(ancestorsOf(inside, process), supervisor),
  );

async function watch(
  docker: Docker,
  attached: ExaminedContainer,
  supervisor: Process,
  seconds: number,
): Promise<'exited' | 'startedServer' | 'timedOut'> {
  const deadline = performance.now() + seconds * 1000;
  for (;;) {
    const inside = await inspectProcesses(docker, attached.container);
    if (typeof inside === 'string' || !isAmong(inside.processes, supervisor)) return 'exited';
    if ((await serversIn(attached, inside)).length > 0) return 'startedServer';
    if (performance.now() > deadline) return 'timedOut';
    await sleep(POLL_MS);
  }
}

/** Whatever has been started since `before` may yet turn out to be a server. */
async function stopNewServers(
  docker: Docker,
  attached: ExaminedContainer,
  before: ContainerProcesses,
): Promise<ContainerProcesses | undefined> {
  const deadline = performance.now() + SCRIPT_LIMIT_MS;
  for (;;) {
    const inside = await inspectProcesses(docker, attached.container);
    if (typeof inside === 'string') return undefined;
    const servers = await serversIn(attached, inside);
    if (servers.length > 0) {
      for (const served of servers) await served.engine.durability.prepareStop?.(served, []);
      await stopWrappedServers(docker, attached);
      if (performance.now() < deadline) continue;
    }
    const isStarting = (process: Process): boolean =>
      !process.isSuspended &&
      !isAmong(before.processes, process) &&
      isStartedByContainer(inside, process);
    if (!inside.processes.some(isStarting) || performance.now() > deadline) return inside;
    await sleep(POLL_MS);
  }
}
