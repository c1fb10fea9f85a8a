// A container that is still making its first files can be neither copied nor stopped.
import { setTimeout as sleep } from 'node:timers/promises';
import { RewindError } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import type { ExaminedContainer } from '../discovery/examine';
import { serversIn } from '../discovery/observe';
import type { Plan } from '../discovery/plan';
import type { Docker } from '../docker/client';
import { generic } from '../engines/generic';
import { isPreparing, isTemporary } from '../engines/servers';
import type { ContainerProcesses } from '../processes/inside';
import { inspectProcesses } from '../processes/look';
import { isOnlyWaiting } from '../processes/roles';
import { mapSettled } from '../util/map-settled';
import { awaitReady, hasAnswered } from './readiness';

/** Init scripts may load a large dump. */
const INITIALISING_LIMIT_MS = 10 * 60_000;
/** Between the steps of an entry point, no program of the database runs. */
const BETWEEN_STEPS_MS = 5000;
/** An entry point that runs `cat` can look idle for a moment, so idleness must last this long. */
const AT_REST_MS = 500;
/** A server that is starting may mishandle a signal. One that takes longer than this is stuck. */
const STARTING_MS = 30_000;

/** Makes a plan. If a server had yet to start, it plans again, since the start places the files. */
export async function planInitialised<P extends Plan & Partial<Disposable>>(
  context: Context,
  operation: Operation,
  makePlan: () => Promise<P>,
  limitMs = INITIALISING_LIMIT_MS,
): Promise<P> {
  const plan = await makePlan();
  const running = plan.attachedContainers.filter(({ container }) => container.state === 'running');
  let isCurrent = false;
  try {
    const waits = await mapSettled(running, (each) =>
      awaitStart(context, each, operation, limitMs),
    );
    isCurrent = !waits.includes(true);
  } finally {
    if (!isCurrent) plan[Symbol.dispose]?.();
  }
  return isCurrent ? plan : makePlan();
}

/** True if it had to wait. False if the server started long ago, or there is none. */
async function awaitStart(
  context: Context,
  attached: ExaminedContainer,
  operation: Operation,
  limitMs: number,
): Promise<boolean> {
  const { container, engine, inside } = attached;
  const age = (): number => Date.now() - Date.parse(container.startedAt);
  if (!inside || hasAnswered(context, attached)) return false;
  const phase = await phaseOf(attached, inside);
  const isYoung = age() < STARTING_MS;
  const isStarting = {
    temporary: true,
    serving: isYoung && engine !== generic,
    preparing: isYoung || engine !== generic,
    idle: engine !== generic && attached.startsServer,
  };
  if (!isStarting[phase]) return false;

  const isServing =
    phase === 'serving' || (await awaitServer(context.docker, attached, operation, limitMs));
  if (isServing && engine !== generic) {
    const left = phase === 'serving' ? STARTING_MS - age() : STARTING_MS;
    await awaitReady(context, attached, { limitMs: left, signal: operation.signal });
  }
  return true;
}

async function phaseOf(
  attached: ExaminedContainer,
  inside: ContainerProcesses,
): Promise<'temporary' | 'serving' | 'preparing' | 'idle'> {
  const servers = (await serversIn(attached, inside)).map(({ server }) => server);
  if (servers.some(isTemporary)) return 'temporary';
  // A program has no arguments as it starts or exits, and initdb runs the server's many times.
  if (servers.some(({ process }) => process.args[0])) return 'serving';
  return isPreparing(inside) ? 'preparing' : 'idle';
}

/** False if no server is going to come. */
async function awaitServer(
  docker: Docker,
  attached: ExaminedContainer,
  operation: Operation,
  limitMs: number,
): Promise<boolean> {
  const { container } = attached;
  operation.enter('answering');
  const began = performance.now();
  for (let busyAt = began; performance.now() - began < limitMs;) {
    const inside = await inspectProcesses(docker, container);
    if (typeof inside === 'string') return false;
    const phase = await phaseOf(attached, inside);
    if (phase === 'serving') return true;
    const patienceMs = isOnlyWaiting(inside) ? AT_REST_MS : BETWEEN_STEPS_MS;
    if (phase !== 'idle') busyAt = performance.now();
    else if (performance.now() - busyAt > patienceMs) return false;
    await sleep(50, undefined, { signal: operation.signal });
  }
  throw new RewindError(
    'databaseNotReady',
    `${container.name} is still running its init scripts. Nothing was changed.`,
    'Try again when its log says that it has started.',
  );
}
