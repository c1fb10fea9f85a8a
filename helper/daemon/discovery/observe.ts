// The servers that a container runs right now, and the files that they use.
import { posix } from 'node:path';
import type { Docker } from '../docker/client';
import type { Container } from '../docker/containers';
import type { Engine, Files, RunningDatabase } from '../engines/engine';
import { generic } from '../engines/generic';
import { Evidence, isDataDirectory, type Recognition } from '../engines/recognise';
import { findByData, findServers, isPreparing, type FoundServer } from '../engines/servers';
import type { ContainerProcesses } from '../processes/inside';
import { inspectProcesses } from '../processes/look';
import { isWithin } from '../util/paths';
import type { MountedFiles } from './mounted-files';

/** What is known of a container before its processes are looked at again. */
interface KnownContainer extends Recognition {
  container: Container;
  files: MountedFiles;
  dataPath: string;
}

export interface RunningServer extends RunningDatabase {
  engine: Engine;
  server: FoundServer;
}

/** Gives undefined while the server is starting, and has not yet entered its data directory. */
export async function dataPathOf(server: FoundServer, files: Files): Promise<string | undefined> {
  const { engine, inside, process } = server;
  if (engine.layout.observeDataPath) return engine.layout.observeDataPath(server);
  const path = await inside.workingDirectory(process);
  if (path === undefined || path.endsWith(' (deleted)')) return undefined;
  const hasArrived =
    (await isDataDirectory(engine, files, path)) || (await inside.listeners(process))?.length;
  return hasArrived ? path : undefined;
}

/** The folders outside the data directory in which the server has database files open. */
export async function otherPathsOf(
  { engine, inside, process }: FoundServer,
  dataPath: string,
): Promise<{ required: string[]; related: string[] }> {
  const open = (engine.layout.dataFiles && (await inside.openFiles(process))) ?? [];
  const foldersOf = (names?: RegExp): string[] => {
    const folders = open
      .filter(({ path }) => names?.test(posix.basename(path)) && !isWithin(path, dataPath))
      .map(({ path }) => posix.dirname(path));
    return [...new Set(folders)].sort();
  };
  return {
    required: foldersOf(engine.layout.dataFiles),
    related: foldersOf(engine.layout.relatedFiles),
  };
}

/** Every server in the container: its own database's, and any that run beside that. */
export async function serversIn(
  known: KnownContainer,
  inside: ContainerProcesses,
): Promise<RunningServer[]> {
  const { container, files, engine, evidence, dataPath } = known;
  const servers = findServers(inside);
  const own = servers.filter((server) => server.engine === engine);
  if (
    own.length === 0 &&
    engine !== generic &&
    evidence >= Evidence.image &&
    !isPreparing(inside)
  ) {
    const process = await findByData(inside, dataPath);
    if (process) servers.push({ engine, inside, process });
  }
  return Promise.all(
    servers.map(async (server) => ({
      container,
      files,
      server,
      engine: server.engine,
      readFile: (path: string) => inside.readFile(path),
      dataPath:
        server.engine === engine && own.length <= 1
          ? dataPath
          : ((await dataPathOf(server, files)) ?? '/'),
    })),
  );
}

/** The servers whose files are in the container's mounts. */
export async function mountedServersIn(
  known: KnownContainer,
  inside: ContainerProcesses,
): Promise<RunningServer[]> {
  const servers = await serversIn(known, inside);
  const places = await Promise.all(servers.map(({ dataPath }) => known.files.locate(dataPath)));
  return servers.filter((_, index) => places[index]?.mount !== undefined);
}

export async function mountedServers(
  docker: Docker,
  known: KnownContainer,
): Promise<RunningServer[]> {
  const inside = await inspectProcesses(docker, known.container);
  return typeof inside === 'string' ? [] : mountedServersIn(known, inside);
}
