// Freezing a container with signals. Docker's own pause takes tens of milliseconds, and marks a
// container that has a health check unhealthy until its next probe.
import { RewindError } from '../../protocol';
import { mapSettled } from '../util/map-settled';
import type { ContainerProcesses, Process, ProcessControl } from './inside';
import { ancestorsOf, isStartedByContainer } from './roles';

/** A process stops only once its present system call has returned, and that may be a long sync. */
const SUSPEND_LIMIT_MS = 10_000;
const MAX_ROUNDS = 20;

/** Parents come before their children, so that none ever sees a child that is stopped. */
function byGeneration(inside: ContainerProcesses, processes: Process[]): Process[][] {
  const generations: (Process[] | undefined)[] = [];
  for (const process of processes)
    (generations[ancestorsOf(inside, process).length] ??= []).push(process);
  return generations.filter((each) => each !== undefined);
}

/** False if one of them did not stop in time. The others stay suspended. */
export async function suspendAll(
  inside: ContainerProcesses,
  control: ProcessControl,
  processes: Process[],
): Promise<boolean> {
  for (const generation of byGeneration(inside, processes)) {
    const stopped = await mapSettled(generation, (each) => control.suspend(each, SUSPEND_LIMIT_MS));
    if (stopped.includes(false)) return false;
  }
  return true;
}

/** Throws if one of them stays suspended, after it has tried them all. */
export async function resumeAll(inside: ContainerProcesses, processes: Process[]): Promise<void> {
  const missed: Process[] = [];
  for (const generation of byGeneration(inside, processes).reverse())
    await mapSettled(generation, async (each) => {
      if (!(await inside.signal(each, 'SIGCONT'))) missed.push(each);
    });
  // A signal also fails for a process that has just exited.
  for (const process of missed)
    if (await inside.control?.isSuspended(process))
      throw new RewindError(
        'databaseFailed',
        `Rewind suspended process ${process.pid} of the container, and could not resume it.`,
        `Rewind tries again. To resume it yourself, run "sudo kill -CONT ${process.pid}" on Docker’s machine.`,
      );
}

export interface Frozen {
  /** False if someone else has resumed or ended a process that the container started. */
  isIntact(): Promise<boolean>;
  /** Resumes those that were running. */
  thaw(): Promise<void>;
}

/** Suspends every process. Undefined, with all running again, if it could not catch them all. */
export async function freeze(first: ContainerProcesses): Promise<Frozen | undefined> {
  const frozen: Process[] = [];
  let inside = first;
  const thaw = (): Promise<void> => resumeAll(inside, frozen);
  for (let round = 0; round < MAX_ROUNDS && inside.control?.seesAll; round++) {
    const running = inside.processes.filter(({ isSuspended }) => !isSuspended);
    if (running.length === 0) {
      const { control } = inside;
      const own = inside.processes.filter((each) => isStartedByContainer(inside, each));
      const isIntact = async (): Promise<boolean> =>
        (await mapSettled(own, (each) => control.isSuspended(each))).every(Boolean);
      return { isIntact, thaw };
    }
    frozen.push(...running);
    if (!(await suspendAll(inside, inside.control, running))) break;
    // A process may have started another just before it stopped.
    inside = await inside.control.lookAgain();
  }
  await thaw();
  return undefined;
}
