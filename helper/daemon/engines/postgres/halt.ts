// Shutting the data down under a postmaster that stays.
//
// The postmaster is suspended, and its children are ended as it would end them in a fast shutdown.
// When it continues it takes that for a crash: it rebuilds its shared memory, reads pg_control
// afresh, finds nothing to recover, and serves whatever files are then in its directory.
import { resumeAll } from '../../processes/freeze';
import type { ContainerProcesses, Process, ProcessControl, Signal } from '../../processes/inside';
import { descendantsOf } from '../../processes/roles';
import { mapSettled } from '../../util/map-settled';
import type { Halted } from '../capabilities/reloader';
import type { RunningDatabase, Server } from '../engine';
import { childrenOf } from './children';
import { readControlFile } from './control-file';

const SUSPEND_LIMIT_MS = 2000;
const FIRST_PATIENCE_MS = 50;
const WORKERS_LIMIT_MS = 10_000;
/** The checkpointer may have gigabytes to write. */
const CHECKPOINT_LIMIT_MS = 600_000;
const KILL_LIMIT_MS = 10_000;

/** Any other status is one that the postmaster would take for a crash. */
const CLEAN_EXITS = [0, 1 << 8];

/** The children that SIGTERM ends cleanly. A replica may have connected since the reload was planned. */
const workersOf = (server: Server): Process[] =>
  childrenOf(server, 'worker', 'walWriter', 'sender');

const isRecovering = (server: Server): boolean =>
  childrenOf(server, 'startup', 'receiver').length > 0;

export const majorOf = async ({ files, dataPath }: RunningDatabase): Promise<number> =>
  Number(await files.read(`${dataPath}/PG_VERSION`));

export async function halt(database: RunningDatabase): Promise<Halted> {
  const { inside, process } = database.server;
  const { control } = inside;
  if (!control) return { objection: 'its processes cannot be controlled' };
  const major = await majorOf(database);
  const began = performance.now();
  for (let patienceMs = FIRST_PATIENCE_MS; ; patienceMs *= 2) {
    // Suspended at any other moment, it could later start a child with the old memory and new files.
    if (!(await control.suspendWhileWaiting(process, SUSPEND_LIMIT_MS)))
      return { objection: 'its server could not be suspended' };
    const server = { process, inside: await control.lookAgain() };
    if (isRecovering(server)) return { objection: 'it is recovering from a crash' };
    const statuses = await endWorkers(server, control, patienceMs);
    if (statuses.some((status) => status !== undefined && !CLEAN_EXITS.includes(status)))
      return { objection: 'one of its processes has crashed' };
    // SIGUSR1 asks for a new child. Before Postgres 16, that would start before the crash is seen.
    const isAskedFor = major < 16 && (await control.isPending(process, 'SIGUSR1'));
    if (!statuses.includes(undefined) && !isAskedFor)
      return shutDownData({ ...database, server }, control, major);
    if (performance.now() - began > WORKERS_LIMIT_MS)
      return { objection: 'one of its processes does not exit' };
    // The leader of a parallel query exits only once the postmaster has seen its workers go.
    await resumeAll(inside, [process]);
  }
}

export async function finishHalt(database: RunningDatabase): Promise<Halted> {
  const { inside, process } = database.server;
  // The checkpointer is told only after the last worker has gone.
  const isServing = workersOf(database.server).length > 0 || isRecovering(database.server);
  if (!inside.control || !process.isSuspended || isServing)
    return { objection: 'its shutdown had not begun' };
  return shutDownData(database, inside.control, await majorOf(database));
}

export async function resume({ server: { inside, process } }: RunningDatabase): Promise<void> {
  // A restart would read the settings and pg_hba.conf again.
  await inside.signal(process, 'SIGHUP');
  await resumeAll(inside, [process]);
}

export async function followStart(database: RunningDatabase): Promise<boolean> {
  const { server, files, dataPath } = database;
  if (childrenOf(server, 'walWriter').length > 0) return true;
  // A postmaster that is told to stop during this start, as by "docker restart", never tells its
  // checkpointer, and then waits for that until it is killed.
  const { control } = server.inside;
  const isIdle = workersOf(server).length === 0 && !isRecovering(server);
  if (control && isIdle && childrenOf(server, 'checkpointer').length > 0) {
    const lockFile = await files.read(`${dataPath}/postmaster.pid`);
    if (/^stopping/m.test(lockFile ?? ''))
      await shutDownData(database, control, await majorOf(database));
  }
  return false;
}

/** Gives the status of each, and undefined for those that have not exited in time. */
async function endWorkers(
  server: Server,
  control: ProcessControl,
  limitMs: number,
): Promise<(number | undefined)[]> {
  const { inside } = server;
  const workers = workersOf(server);
  // Such as the program of a COPY, which its backend would wait for.
  const programs = descendantsOf(inside, workers);
  await signalAll(inside, [...workers, ...programs], 'SIGTERM');
  return mapSettled(workers, (worker) => control.awaitExit(worker, limitMs));
}

async function shutDownData(
  database: RunningDatabase,
  control: ProcessControl,
  major: number,
): Promise<Halted> {
  const { server, files, dataPath } = database;
  const end = async (
    processes: Process[],
    limitMs: number,
    ...signals: Signal[]
  ): Promise<Process[]> => {
    for (const signal of signals) await signalAll(server.inside, processes, signal);
    const statuses = await mapSettled(processes, (each) => control.awaitExit(each, limitMs));
    return processes.filter((_, index) => statuses[index] === undefined);
  };
  // From 18 on, the first signal asks for the checkpoint, and the second only for the exit.
  const signals: Signal[] = major < 18 ? ['SIGUSR2'] : ['SIGINT', 'SIGUSR2'];
  const stuck = await end(childrenOf(server, 'checkpointer'), CHECKPOINT_LIMIT_MS, ...signals);
  // An I/O worker that exited with 0 would be replaced before the postmaster had seen the rest.
  const last = [...stuck, ...childrenOf(server, 'ioWorker', 'statistics')];
  const left = await end(await end(last, KILL_LIMIT_MS, 'SIGQUIT'), KILL_LIMIT_MS, 'SIGKILL');
  if (left.length > 0) return { objection: 'one of its processes does not exit' };
  return (await readControlFile(files, dataPath))?.state === 'shutDown' ? 'clean' : 'crashed';
}

const signalAll = (
  inside: ContainerProcesses,
  processes: Process[],
  signal: Signal,
): Promise<boolean[]> => mapSettled(processes, (each) => inside.signal(each, signal));
