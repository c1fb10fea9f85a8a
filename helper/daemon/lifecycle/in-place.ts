// Shutting a server's data down while its container keeps running: see `Reloader`.
import type { Context } from '../context/context';
import { RewindError } from '../../protocol';
import type { ExaminedContainer } from '../discovery/examine';
import type { MountedFiles } from '../discovery/mounted-files';
import type { Container } from '../docker/containers';
import type { RunningDatabase } from '../engines/engine';
import { generic } from '../engines/generic';
import type { Halted, Reloader, View } from '../engines/capabilities/reloader';
import { resumeAll, suspendAll } from '../processes/freeze';
import {
  MAX_FILE_BYTES,
  type ProcessControl,
  type ContainerProcesses,
  type Process,
} from '../processes/inside';
import { ancestorsOf } from '../processes/roles';
import { admitOnceStarted, holdLogins } from './logins';

export const STRATEGY_LABEL = 'rewind.strategy';

/** A server that can be halted, as far as its container is concerned. */
export interface Haltable extends RunningDatabase {
  reloader: Reloader;
  control: ProcessControl;
  live: View;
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

/** Gives the objection, if there is one. The engine has yet to be asked for its own. */
export function asHaltable(examined: ExaminedContainer): Haltable | string {
  const { container, engine, server, files, companions } = examined;
  const { reloader } = engine;
  if (isRestartForced(container)) return `it has the label ${STRATEGY_LABEL}=restart`;
  if (engine === generic) return 'it runs no database that can be reloaded in place';
  if (!reloader) return `${engine.title} cannot be reloaded in place`;
  if (container.state !== 'running') return `it is ${container.state}`;
  if (!server) return 'no running server was found in it';
  const { control } = server.inside;
  if (!control) return 'Rewind’s helper cannot reach its processes directly';
  if (companions.length > 0) return 'it runs several servers';
  if (server.process.isSuspended) return 'its server is suspended';
  return { ...examined, server, reloader, control, live: viewOf(files, server.inside) };
}

export const withoutWatchdog = async ({ watchdog }: Context): Promise<string | undefined> =>
  (await watchdog.ensure()) ? undefined : 'the helper’s watchdog could not be started';

/** What is in none of the mounts that `files` can reach is read from the running container. */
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
export const wrappersOf = ({ server: { inside, process } }: Haltable): Process[] =>
  ancestorsOf(inside, process).filter(({ isSuspended }) => !isSuspended);

/** The journal must say `signalled` by now. Whatever this gives, `reopenServer` has to follow. */
export async function haltServer(database: Haltable): Promise<Halted> {
  const { server, control, reloader } = database;
  await holdLogins(database);
  if (!(await suspendAll(server.inside, control, wrappersOf(database))))
    return { objection: 'the program around its server could not be suspended' };
  return reloader.halt(database);
}

export async function resumeServer(database: Haltable): Promise<void> {
  await database.reloader.resume(database);
  await resumeAll(database.server.inside, wrappersOf(database));
}

/** Undoes `haltServer`. */
export async function reopenServer(database: Haltable): Promise<void> {
  await resumeServer(database);
  await admitOnceStarted(database);
}
