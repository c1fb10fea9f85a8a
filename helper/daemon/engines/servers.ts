// Finding database servers among a container's processes, however they were started.
import { posix } from 'node:path';
import type { ContainerProcesses, Process } from '../processes/inside';
import { isShell, runningScripts } from '../processes/roles';
import type { Engine, Server } from './engine';
import { DATABASES } from './registry';

export interface FoundServer extends Server {
  engine: Engine;
}

/** Bitnami's scripts run a temporary server as a child, and then replace themselves. */
const BITNAMI_SET_UP = /^\/opt\/bitnami\/scripts\/[\w-]+\/(entrypoint|setup)\.sh$/;

export function findServers(inside: ContainerProcesses): FoundServer[] {
  return DATABASES.flatMap((engine) => {
    // A script may have the name of the server that it starts.
    const named = inside.processes.filter(
      (process) => engine.recognition.serverNames.test(process.name) && !isShell(process),
    );
    const isWorker = ({ parent }: Process): boolean => named.some(({ pid }) => pid === parent);
    return named
      .filter(
        (process) =>
          !isWorker(process) && !engine.recognition.notServing?.test(process.args.join(' ')),
      )
      .map((process) => ({ engine, inside, process }));
  });
}

/** Finds a server of unknown name: a listening process that works in the data directory. */
export async function findByData(
  inside: ContainerProcesses,
  dataPath: string,
): Promise<Process | undefined> {
  for (const process of inside.processes.filter((each) => !isShell(each))) {
    if ((await inside.workingDirectory(process)) !== dataPath) continue;
    if ((await inside.listeners(process))?.length) return process;
  }
  return undefined;
}

/** Whether this is the server that an image runs for its init scripts, before the real one. */
export function isTemporary({ engine, inside, process }: FoundServer): boolean {
  if (process === inside.first) return false;
  const { recognition } = engine;
  const scripts = runningScripts(inside).filter((script) => !/[-_]safe$/.test(script));
  const isEarly =
    process.session === process.pid &&
    inside.processes.some(
      ({ args: [, script = '', command = ''] }) =>
        scripts.includes(script) &&
        posix.basename(script) === 'docker-entrypoint.sh' &&
        recognition.serverNames.test(command),
    );
  return (
    scripts.some((script) => BITNAMI_SET_UP.test(script)) ||
    (scripts.length > 0 && (recognition.looksTemporary?.(process.args, isEarly) ?? false))
  );
}

/** Whether one of the programs that make or check a database's files is at work. */
export const isPreparing = ({ processes }: ContainerProcesses): boolean =>
  processes.some(({ name, args }) =>
    DATABASES.some(
      ({ recognition: { serverNames, setUpPrograms } }) =>
        serverNames.test(name) ||
        args.slice(0, 2).some((word) => setUpPrograms?.test(posix.basename(word))),
    ),
  );
