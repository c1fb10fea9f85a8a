// The `reload` method: shutting a server's data down while its container keeps running.
import { setTimeout as sleep } from 'node:timers/promises';
import { RewindError } from '../../protocol';
import type { Context } from '../context/context';
import type { ExaminedContainer } from '../discovery/examine';
import type { MountedFiles } from '../discovery/mounted-files';
import type { Container } from '../docker/containers';
import type { Halted, Incoming, Reloader, View } from '../engines/capabilities/reloader';
import type { Objection, RunningDatabase } from '../engines/engine';
import { generic } from '../engines/generic';
import { isTemporary } from '../engines/servers';
import { resumeAll, suspendAll } from '../processes/freeze';
import {
  MAX_FILE_BYTES,
  type ContainerProcesses,
  type Process,
  type ProcessControl,
} from '../processes/inside';
import { ancestorsOf } from '../processes/roles';
import type { InPlace } from '../store/entry-exchange';

const STRATEGY_LABEL = 'rewind.strategy';
/** The server writes its lock file once for its new memory, and once more when it is ready. */
const WRITES_UNTIL_READY = 2;
export const START_HINT_LIMIT_MS = 500;
const LOOK_EVERY_MS = 5;
const LOGIN_LIMIT_MS = 200;
/** After this long the server is recovering from a crash, and a client is better off being told. */
const START_LIMIT_MS = 30_000;

/** A server whose container allows a reload. */
export interface ReloadableServer extends RunningDatabase {
  reloader: Reloader;
  control: ProcessControl;
  files: MountedFiles;
  live: View;
  /** For a restore: the files that it is to get, and how their entries are exchanged. */
  exchange?: { incoming: Incoming; inPlace: InPlace };
}

function isRestartForced({ name, labels }: Container): boolean {
  const label = labels[STRATEGY_LABEL]?.toLowerCase() ?? 'reload';
  if (label === 'restart' || label === 'reload') return label === 'restart';
  throw new RewindError(
    'unsupportedSetup',
    `${name} has the label ${STRATEGY_LABEL}=${label}, which names no strategy.`,
    'Use restart, or reload, which is the default.',
  );
}

/** Gives the container's objection, if there is one. The engine may have objections of its own. */
export function asReloadable(examined: ExaminedContainer): ReloadableServer | string {
  const { container, engine, server, files, companions } = examined;
  const { reloader } = engine;
  if (isRestartForced(container)) return `it has the label ${STRATEGY_LABEL}=restart`;
  if (engine === generic) return 'it runs no database that can be reloaded in place';
  if (!reloader) return `${engine.title} cannot be reloaded in place`;
  if (container.state !== 'running') return `it is ${container.state}`;
  if (!server) return 'no running server was found in it';
  if (isTemporary(server)) return 'it is still running its init scripts';
  const { control } = server.inside;
  if (!control) return 'Rewind’s helper cannot reach its processes directly';
  if (companions.length > 0) return 'it runs several servers';
  if (server.process.isSuspended) return 'its server is suspended';
  return { ...examined, server, reloader, control, live: viewOf(files, server.inside) };
}

/** All the checks for a reload. With `check`, the server is to get other files. */
export async function checkReload(
  context: Context,
  database: ExaminedContainer,
  check: (server: ReloadableServer) => Promise<Objection> = (server) =>
    server.reloader.object(server, server.live),
): Promise<ReloadableServer | string> {
  const server = asReloadable(database);
  if (typeof server === 'string') return server;
  const objection = await check(server);
  if (objection) return objection;
  // Only the watchdog would resume a suspended server if the helper died.
  return (await context.watchdog.ensure()) ? server : 'the helper’s watchdog could not be started';
}

/** A path outside the mounts that `files` can reach is read from the running container. */
export function viewOf(files: MountedFiles, inside: ContainerProcesses): View {
  const elsewhere = async (path: string): Promise<string | undefined> => {
    const located = await files.locate(path);
    return located.mount?.hostPath === undefined ? located.path : undefined;
  };
  return {
    files,
    async readFile(path) {
      const bytes = await files.readBytes(path, MAX_FILE_BYTES + 1);
      if (bytes) return bytes.length > MAX_FILE_BYTES ? undefined : bytes.toString();
      const outside = await elsewhere(path);
      return outside && inside.readFile(outside);
    },
    async listFolder(path) {
      const entries = await files.list(path);
      const outside = entries.length === 0 && (await elsewhere(path));
      return outside ? inside.listFolder(outside) : entries.map(({ name }) => name);
    },
  };
}

/** A shell with job control, su or a supervisor would act on seeing its child stop. */
const wrappersOf = ({ server: { inside, process } }: ReloadableServer): Process[] =>
  ancestorsOf(inside, process).filter(({ isSuspended }) => !isSuspended);

export async function suspendWrappers(database: ReloadableServer): Promise<Objection> {
  const isSuspended = await suspendAll(
    database.server.inside,
    database.control,
    wrappersOf(database),
  );
  return isSuspended ? undefined : 'the program around its server could not be suspended';
}

/** The journal must say `signalled` by now. Whatever this gives, `resumeServer` has to follow. */
export async function haltServer(database: ReloadableServer): Promise<Halted> {
  const { control, server, reloader } = database;
  // A server that starts again in place turns away whoever connects meanwhile, and a pooler such as
  // PgBouncer then gives up on it for many seconds. So new connections wait until it takes logins.
  // A login that is under way gets time to finish, since cutting it short would count as a refusal.
  if (await control.holdConnections(server.process, true))
    await watchServer(database, LOGIN_LIMIT_MS, (now) => !reloader.isLoggingIn(now.server));
  const objection = await suspendWrappers(database);
  return objection ? { objection } : reloader.halt(database);
}

/**
 * `likelyStarted` is a hint of when to ask the server, and takes `limitMs` at the most. Asking any
 * sooner would slow its start.
 */
export async function resumeServer(
  database: ReloadableServer,
  limitMs = 0,
): Promise<{ likelyStarted: Promise<void> }> {
  const { files, dataPath, reloader } = database;
  using data = limitMs > 0 ? await files.open(dataPath) : undefined;
  const written = data?.awaitWrites(reloader.lockFile, WRITES_UNTIL_READY, limitMs);
  await reloader.resume(database);
  await resumeAll(database.server.inside, wrappersOf(database));
  return { likelyStarted: Promise.resolve(written) };
}

/** Lets in the connections that `haltServer` has held, once the resumed server takes logins. */
export async function admitOnceStarted(database: ReloadableServer): Promise<void> {
  const { control, server, reloader } = database;
  await watchServer(database, START_LIMIT_MS, (now) => reloader.followStart(now)).catch(
    () => undefined,
  );
  await control.holdConnections(server.process, false);
}

/** Looks at its processes until `isDone`, the server's exit, or the limit. */
async function watchServer(
  database: ReloadableServer,
  limitMs: number,
  isDone: (now: RunningDatabase) => Promise<boolean> | boolean,
): Promise<void> {
  const { process } = database.server;
  for (const end = performance.now() + limitMs; performance.now() < end;) {
    const inside = await database.control.lookAgain();
    const hasExited = !inside.processes.some(({ pid }) => pid === process.pid);
    if (hasExited || (await isDone({ ...database, server: { inside, process } }))) return;
    await sleep(LOOK_EVERY_MS);
  }
}
